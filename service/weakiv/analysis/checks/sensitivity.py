"""The `sensitivity` result."""

from functools import partial

import numpy as np

from weakiv.analysis.context import Context
from weakiv.analysis.results.inference import intervals_of
from weakiv.core.checks import sensitivity as omitted
from weakiv.core.reduced_form import Unavailable
from weakiv.errors import InvalidInput, quote, quote_some
from weakiv.labels import number
from weakiv.notes import info, warning
from weakiv.numerics.linalg import triangle_of
from weakiv.schemas.checks import ContourPoint, Sensitivity, SensitivityBound
from weakiv.schemas.requests import Options, SensitivityOptions

_POINTS = 40


def _strength(c: Context[Options], name: str) -> tuple[float, float]:
    if c.study.equations is None:
        raise Unavailable("needs_rows", "the controls are not among the statistics")
    layout, basis = c.study.equations.source.layout, c.study.equations.geometry.basis
    controls, spans = basis.columns.controls.tolist(), layout.spans[: len(layout.spec.roles.controls)]
    named = {layout.names[j]: [j] for j in controls[layout.constant :]}
    for span in (each for each in spans if each.cells):
        for spelling in (str(span.term), ":".join(atom.column for atom in span.term.atoms)):
            named.setdefault(spelling, [j for j in (span.cells or {}).values() if j in controls])
    if not (own := named.get(name)):
        choices = f"Choose from {quote_some(list(named))}." if named else "The model has none that is not absorbed."
        raise InvalidInput(
            "unknown_column", f"{quote(name)} is not a control. {choices}", "/options/sensitivity/benchmarks"
        )
    order = [*(j for j in controls if j not in own), *own, *basis.columns.instruments, *basis.columns.variables[::-1]]
    triangle, others = triangle_of(basis.factors.loadings[order]), len(controls) - len(own)
    return omitted.strength_of(triangle[others:, others:].T, len(own))


def _bound(c: Context[Options], model: omitted.Sensitivity, name: str, multiple: float) -> SensitivityBound:
    z, y = omitted.bounds(*_strength(c, name), multiple)
    found = intervals_of(model.confidence_set(z, y))
    return SensitivityBound(benchmark=name, multiple=multiple, r2_instrument=z, r2_outcome=y, intervals=found)


def _contours(model: omitted.Sensitivity, beta0: float, reach: float) -> list[ContourPoint]:
    """Of the null, and of values to either side of it, in steps of an eighth of the way to the estimate."""
    (top,), (bottom,) = model.form.r
    z = reach * np.linspace(0, 1, _POINTS + 1)[1:] ** 2
    return [
        ContourPoint(limit=limit, r2_instrument=share, r2_outcome=y)
        for limit in (beta0 + (top / bottom - beta0) * np.array((-4, -2, -1, 0, 1, 2, 4)) / 8).tolist()
        for share, y in zip(z.tolist(), model.contour(limit, z).tolist(), strict=True)
        if y > 0
    ]


def sensitivity(c: Context[Options], asked: SensitivityOptions) -> Sensitivity:
    c.form.require_one_instrument()
    c.form.require("zty", "ztz", "w.w1", "w.w12", "sigma_v")
    if c.study.is_reported or not c.form.identified or (c.form.units and c.form.units.lone):
        raise Unavailable("missing_statistics", "it needs the residuals' covariance, and an estimate")
    model, beta0 = omitted.Sensitivity(c.form, c.options.alpha), float(c.beta0[0])
    cases = ((name, multiple) for name in dict.fromkeys(asked.benchmarks) for multiple in asked.multiples)
    found = (
        c.attempt(f"the bound from {each:g} x {quote(name)}", partial(_bound, c, model, name, each))
        for name, each in cases
    )
    bounds, value = list(filter(None, found)), model.robustness_value(beta0, is_extreme=False)
    if c.form.is_small_sample and not c.form.sampling.iid:
        message = (
            "`sensitivity` rests on the large-sample AR set, which is too short here, so it overstates robustness."
        )
        c.notes.append(warning("sensitivity_scope", message))
    elif not c.form.sampling.iid:
        message = (
            "`sensitivity` is exact under iid errors only. Here it starts from this covariance's AR set, and takes an "
            "omitted variable to change the standard error as it would a homoskedastic one."
        )
        c.notes.append(info("sensitivity_scope", message))
    reach = min(max(3 * value, 0.003, *(1.5 * each.r2_instrument for each in bounds)), 0.95)
    return Sensitivity(
        robustness_value=value,
        extreme_robustness_value=model.robustness_value(beta0, is_extreme=True),
        beta0=beta0,
        is_exact=c.form.sampling.iid,
        bounds=bounds,
        contours=_contours(model, beta0, reach),
    )


def in_words(found: Sensitivity) -> str:
    if not found.robustness_value:
        return f"Even with no omitted variable, the set is unbounded or takes in {found.beta0:g}."
    return (
        f"An omitted variable that explained {number(100 * found.robustness_value, 2)}% of both the instrument and the "
        "outcome could overturn the result."
    )
