"""The Python half of Stata's `weakiv` command. All that it knows of Stata is the `sfi` module."""

import math
import os
import re
from collections.abc import Iterator
from typing import Any

import weakiv
from weakiv.report.comparison import chosen_estimates, chosen_set
from weakiv.report.content import shown_tests

_COMMAND = re.compile(r"\s*(by\w*\s.*?:\s*)?(ivreg2|ivreghdfe|ivregress|xtivreg2)\s")
_INVALID, _NO_ESTIMATES = 198, 301


class _Variable:
    """Fetched only if the model uses it."""

    def __init__(self, sfi: Any, name: str) -> None:
        self._data, self._name = sfi.Data, name

    def __len__(self) -> int:
        return int(self._data.getObsTotal())

    def __iter__(self) -> Iterator[Any]:
        return iter(self._data.get(var=self._name, missingval=math.nan))


def _line(sfi: Any) -> str | None:
    """As typed, or that of the last estimates."""
    if typed := sfi.Macro.getLocal("line").strip():
        return str(typed if _COMMAND.match(typed) else f"ivreg2 {typed}")
    last = str(sfi.Macro.getGlobal("e(cmdline)"))
    return last if _COMMAND.match(last) else None


def _analyze(sfi: Any, line: str) -> weakiv.Analysis:
    names = (sfi.Data.getVarName(i) for i in range(sfi.Data.getVarCount()))
    data, model = {name: _Variable(sfi, name) for name in names}, {"formula": line}
    for field, characteristic in (("time", "_TStvar"), ("panel", "_TSpanel")):
        if name := sfi.Characteristic.getDtaChar(characteristic):
            model[field] = name
    if not (url := sfi.Macro.getGlobal("WEAKIV_URL")):
        return weakiv.analyze(data, model)
    with weakiv.Client(url, api_key=os.environ.get("WEAKIV_API_KEY")) as client:
        return client.analyze(data, model)


def _store(sfi: Any, name: str, rows: dict[str, list[float | None]], columns: list[str]) -> None:
    if rows:
        missing = sfi.Missing.getValue()
        sfi.Matrix.store(f"r({name})", [[missing if v is None else v for v in row] for row in rows.values()])
        sfi.Matrix.setRowNames(f"r({name})", [re.sub(r"\W", "_", label)[-32:] for label in rows])
        sfi.Matrix.setColNames(f"r({name})", columns)


def _leave_results(sfi: Any, analysis: weakiv.Analysis) -> None:
    advice, sample, estimates = analysis.recommendation, analysis.sample, chosen_estimates(analysis)
    tests = [row for row, _ in shown_tests(analysis) if row.estimator == (advice.estimator or row.estimator)]
    scalars = {"N": sample.n, "N_clust": sample.n_clusters, "k": sample.n_instruments}
    figures = scalars | {"F_eff": analysis.first_stage[0].f_effective}
    if tests and advice.verdict != "undetermined":
        figures |= {"statistic": tests[0].statistic, "critical_value": tests[0].critical_value}
    sfi.SFIToolkit.stata("return clear")
    for name, value in figures.items():
        if value is not None:
            sfi.Scalar.setValue(f"r({name})", value)
    for name, text in advice.model_dump().items():
        sfi.Macro.setGlobal(f"r({name})", text or "")
    _store(sfi, "table", {row.term: [row.estimate, row.std_error, row.p_value] for row in estimates}, ["b", "se", "p"])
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
        if line := _line(sfi):
            analysis = _analyze(sfi, line)
            sfi.SFIToolkit.display(weakiv.render(analysis), asis=True)
            _leave_results(sfi, analysis)
        else:
            sfi.SFIToolkit.errprintln("Type an ivreg2 line after weakiv, or run one first.")
            code = _NO_ESTIMATES
    except weakiv.WeakIVError as error:
        sfi.SFIToolkit.errprintln(error.detail, asis=True)
        code = _INVALID
    sfi.Macro.setLocal("code", str(code))
