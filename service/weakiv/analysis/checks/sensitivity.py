"""The `sensitivity` result."""

from functools import partial, reduce
from itertools import product
from operator import or_

import numpy as np

from weakiv.analysis.catalogue.rows import intervals_of
from weakiv.analysis.designs.design import Design
from weakiv.analysis.problem import Problem
from weakiv.core.checks import sensitivity as omitted
from weakiv.core.inference.confidence_set import ConfidenceSet
from weakiv.core.reduced_form import Unavailable
from weakiv.core.small_sample import Noise
from weakiv.errors import InvalidInput, quote, quote_some
from weakiv.labels import number
from weakiv.notes import info
from weakiv.numerics.linalg import triangle_of
from weakiv.schemas.checks import ContourPoint, Sensitivity, SensitivityBound
from weakiv.schemas.requests import Options

_POINTS = 40
_LEAST_VALUE = 1e-12
"""Of a result that holds, but would not with the one degree of freedom that any omitted variable takes."""


def _strength(c: Problem[Options], name: str) -> tuple[float, float]:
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


def _bound(
    c: Problem[Options], models: list[omitted.Sensitivity], recommended: ConfidenceSet, name: str, multiple: float
) -> SensitivityBound:
    z, y = omitted.bounds(*_strength(c, name), multiple)
    found = intervals_of(reduce(or_, (model.confidence_set(z, y) for model in models), recommended))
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


def sensitivity(design: Design) -> Sensitivity:
    """It starts from the recommended set, so no omitted variable can make that shorter."""
    question, asked, inferred = design.question(), design.options.sensitivity, design.advice.coefficients[0].inferred
    c, form, record = question.problem, question.problem.form, design.record
    assert asked is not None
    form.require("zty", "ztz", "w.w1", "w.w12", "sigma_v")
    if not form.identified or inferred is None or inferred.test is None:
        raise Unavailable("missing_statistics", "it needs an estimate and a confidence set")
    noise = question.choice.noise(c) or Noise(form.w, form.sampling.test_dof())
    models = [omitted.Sensitivity(each, noise, c.options.alpha) for each in question.forms()]
    recommended, beta0 = inferred.test.confidence_set(), float(c.beta0[0])
    weakest = min(models, key=lambda model: model.robustness_value(beta0, is_extreme=False))
    is_open = beta0 in recommended or recommended.shape != "bounded"
    value, extreme = (0.0 if is_open else weakest.robustness_value(beta0, each) for each in (False, True))
    bounds = []
    for name, multiple in product(dict.fromkeys(asked.benchmarks), asked.multiples):
        what = f"the bound from {multiple:g} x {quote(name)}"
        if found := record.attempt(what, partial(_bound, c, models, recommended, name, multiple)):
            bounds.append(found)
    if not form.sampling.iid:
        message = (
            "`sensitivity` is exact under iid errors only. Here it starts from the recommended set, and takes an "
            "omitted variable to change the standard error as it would a homoskedastic one."
        )
        record.notes.append(info("sensitivity_scope", message))
    reach = min(max(3 * value, 0.003, *(1.5 * each.r2_instrument for each in bounds)), 0.95)
    return Sensitivity(
        robustness_value=max(value, 0 if is_open else _LEAST_VALUE),
        extreme_robustness_value=extreme,
        beta0=beta0,
        is_exact=form.sampling.iid,
        bounds=bounds,
        contours=_contours(weakest, beta0, reach),
    )


def in_words(found: Sensitivity) -> str:
    if not found.robustness_value:
        return f"Even with no omitted variable, the set is unbounded or takes in {found.beta0:g}."
    if found.robustness_value <= _LEAST_VALUE:
        return "The slightest omitted variable could overturn the result."
    return (
        f"An omitted variable that explained {number(100 * found.robustness_value, 2)}% of both the instrument and the "
        "outcome could overturn the result."
    )
