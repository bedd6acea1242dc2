"""The Python half of Stata's `weakiv` command. All that it knows of Stata is the `sfi` module."""

import math
import os
import re
from collections.abc import Iterator
from typing import Any

import weakiv
from weakiv.report.comparison import chosen_estimates, chosen_set
from weakiv.report.methods import deciding_row
from weakiv.tables import extended

_COMMAND = re.compile(r"\s*(by\w*\s.*?:\s*)?(xi\s*:\s*)?(ivreg2?|ivreghdfe|ivregress|reghdfe|xtivreg2?)\s")
_ADVICE = re.compile(r"(?<![\w.])advice\(\s*(\w+)\s*\)")
_TABLE = {
    "b": "estimate",
    "se": "std_error",
    "t": "statistic",
    "pvalue": "p_value",
    "ll": "conf_low",
    "ul": "conf_high",
}
"""The rows of r(table), which has a column for each term, as after Stata's own commands."""
_INVALID, _NO_ESTIMATES, _NOT_THE_SAME = 198, 301, 459


class _Variable:
    """Fetched only if the model uses it."""

    def __init__(self, sfi: Any, name: str) -> None:
        self._data, self._name = sfi.Data, name

    def __len__(self) -> int:
        return int(self._data.getObsTotal())

    def __iter__(self) -> Iterator[Any]:
        """Stata hands over its missing values as numbers from 2^1023 up, and `.a` to `.z` stay apart from `.`."""
        values = self._data.get(var=self._name)
        if values and isinstance(values[0], str):
            return iter(values)
        return iter(extended.from_stata(values).tolist())


def _line(sfi: Any) -> tuple[str | None, bool]:
    """As typed, without our own option, or else that of the last estimates; and whether it is theirs."""
    if typed := _ADVICE.sub("", sfi.Macro.getLocal("line")).strip().removesuffix(",").strip():
        return str(typed if _COMMAND.match(typed) else f"ivreg2 {typed}"), False
    last = str(sfi.Macro.getGlobal("e(cmdline)"))
    return last if _COMMAND.match(last) else None, True


def _difference(sfi: Any, analysis: weakiv.Analysis) -> str | None:
    """From e(N) and e(b), whose estimator is among ours. Stata spells terms its own way, so values are compared."""
    n, stored = sfi.Scalar.getValue("e(N)"), sfi.Matrix.get("e(b)")[0]
    if any(note.code == "lone_levels_dropped" for note in analysis.notes):
        return None
    if n != analysis.sample.n:
        return f"Stata used {n:,.0f} rows, and weakiv {analysis.sample.n:,}"
    fitted = {row.estimator for row in analysis.estimates} - {"ols", "gmmf", "ujive", "ujive_net"}

    def is_stored(row: Any) -> bool:
        room = (0.2 if row.estimator == "cue" else 1e-4) * (row.std_error or 0)  # ivreg2's CUE keeps the controls in
        return any(math.isclose(row.estimate, each, rel_tol=1e-5, abs_tol=room) for each in stored)

    if any(all(is_stored(row) for row in analysis.estimates if row.estimator == name) for name in fitted):
        return None
    own = ", ".join(f"{row.estimate:.6g}" for row in analysis.estimates if row.estimator == "tsls")
    return f"e(b) does not hold weakiv's estimate, {own}"


def _delta(sfi: Any) -> int:
    """That of `tsset`, which Stata keeps in hexadecimal, as in `+1.4000000000000X+002` for 5."""
    digits, mark, exponent = (sfi.Characteristic.getDtaChar("_TSdelta") or "1").upper().partition("X")
    return max(round(float.fromhex(digits) * 2 ** int(exponent, 16) if mark else float(digits)), 1)


def _analyze(sfi: Any, line: str) -> weakiv.Analysis:
    names = (sfi.Data.getVarName(i) for i in range(sfi.Data.getVarCount()))
    data, model = {name: _Variable(sfi, name) for name in names}, dict[str, Any](formula=line)
    for field, characteristic in (("time", "_TStvar"), ("panel", "_TSpanel")):
        if name := sfi.Characteristic.getDtaChar(characteristic):
            model[field] = name
    if "time" in model:
        model["time_step"] = _delta(sfi)
    asked = _ADVICE.search(sfi.Macro.getLocal("line"))
    options = {"advice": asked[1]} if asked else None
    if not (url := sfi.Macro.getGlobal("WEAKIV_URL")):
        return weakiv.analyze(data, model, options=options)
    with weakiv.Client(url, api_key=os.environ.get("WEAKIV_API_KEY")) as client:
        return client.analyze(data, model, options=options)


def _store(sfi: Any, name: str, rows: dict[str, list[float | None]], columns: list[str]) -> None:
    if rows:
        missing = sfi.Missing.getValue()
        sfi.Matrix.store(f"r({name})", [[missing if v is None else v for v in row] for row in rows.values()])
        for name_them, labels in ((sfi.Matrix.setRowNames, rows), (sfi.Matrix.setColNames, columns)):
            name_them(f"r({name})", [re.sub(r"\W", "_", label)[-32:] for label in labels])


def _leave_results(sfi: Any, analysis: weakiv.Analysis) -> None:
    advice, sample, estimates = analysis.recommendation, analysis.sample, chosen_estimates(analysis)
    scalars = {"N": sample.n, "N_clust": sample.n_clusters, "k": sample.n_instruments}
    figures = scalars | {"F_eff": analysis.first_stage[0].f_effective}
    if test := deciding_row(analysis):
        figures |= {"statistic": test.statistic, "critical_value": test.critical_value}
    figures["max_relative_bias"] = advice.max_relative_bias
    sfi.SFIToolkit.rclear()
    for name, value in figures.items():
        if value is not None:
            sfi.Scalar.setValue(f"r({name})", value)
    texts = advice.model_dump(exclude={"estimates", "max_relative_bias", "published"})
    texts["published_verdict"] = advice.published and advice.published.verdict
    for name, text in texts.items():
        sfi.Macro.setGlobal(f"r({name})", text or "")
    table = {name: [getattr(row, field) for row in estimates] for name, field in _TABLE.items() if estimates}
    _store(sfi, "table", table, [row.term for row in estimates])
    sets = filter(None, (chosen_set(analysis, row.term) for row in analysis.first_stage))
    pieces = {
        f"{row.term}{f'_{i + 1}' if i else ''}": [piece.lower, piece.upper]
        for row in sets
        for i, piece in enumerate(row.intervals or ())
    }
    _store(sfi, "set", pieces, ["lower", "upper"])


def main() -> None:
    """Text is shown as it is, never as SMCL. The local `code` becomes Stata's return code."""
    import sfi

    code = 0
    try:
        line, is_a_rerun = _line(sfi)
        if line is None:
            sfi.SFIToolkit.errprintln("Type an ivreg2 line after weakiv, or run one first.")
            code = _NO_ESTIMATES
        elif (analysis := _analyze(sfi, line)) and is_a_rerun and (difference := _difference(sfi, analysis)):
            cure = "The data may have changed since. Run the estimation again, or type the line after weakiv."
            sfi.SFIToolkit.errprintln(f"weakiv did not reproduce the last estimates: {difference}. {cure}", asis=True)
            code = _NOT_THE_SAME
        else:
            sfi.SFIToolkit.display(weakiv.render(analysis), asis=True)
            _leave_results(sfi, analysis)
    except weakiv.WeakIVError as error:
        sfi.SFIToolkit.errprintln(error.detail, asis=True)
        code = _INVALID
    sfi.Macro.setLocal("code", str(code))
