"""The `inference` and `curves` tables. A new test for one regressor is one line in `TESTS`."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from weakiv.analysis.context import Context
from weakiv.core.estimators import draws
from weakiv.core.inference import anderson_rubin, clr, conditional_wald, jackknife_ar, kleibergen, subvector, tf, vtf
from weakiv.core.inference.confidence_set import Decision, RobustTest
from weakiv.labels import finite_ends, method_name
from weakiv.notes import info
from weakiv.numerics.linalg import Array
from weakiv.schemas.requests import Options
from weakiv.schemas.responses import CurvePoint, EstimateRow, InferenceRow, Interval


def _vtf(c: Context[Options], alpha: float) -> RobustTest:
    test = vtf.vtf(c.form, alpha)
    if alpha > vtf.EXACT_UP_TO:
        message = (
            f"Above alpha {vtf.EXACT_UP_TO}, VtF is slightly conservative: its size may be up to 0.005 under alpha."
        )
        c.notes.append(info("vtf_conservative", message))
    return test


TESTS: dict[str, Callable[[Context[Options], float], RobustTest]] = {
    "ar": lambda c, alpha: anderson_rubin.anderson_rubin(c.form, alpha),
    "k": lambda c, alpha: kleibergen.kleibergen(c.form, alpha),
    "clr": lambda c, alpha: clr.clr(c.form, alpha),
    "tf": lambda c, alpha: tf.tf(c.form, alpha),
    "vtf": _vtf,
    "jackknife_ar": lambda c, alpha: jackknife_ar.jackknife_ar(c.rows.jackknife_moments(), alpha),
}
# The estimators with a conditional Wald test, and the work for one draw in units of k².
_WALD = {"tsls": (draws.tsls, 1), "liml": (draws.liml, 2), "gmm2s": (draws.two_step, 10), "cue": (draws.cue, 60)}
_CURVE_POINTS = 161


@dataclass(frozen=True)
class _Plan:
    method: str
    build: Callable[[], RobustTest]
    estimator: str | None = None
    regressor: int = 0


@dataclass(frozen=True)
class Inferred:
    row: InferenceRow
    test: RobustTest | None = None


def default_methods(c: Context[Options]) -> list[str]:
    if c.form.m > 1:
        return ["ar"]
    if c.form.k > 1:
        return ["ar", "clr"]
    served = {
        "ar": True,
        "tf": c.options.alpha in tf.PLATEAU,
        "vtf": vtf.LEVELS[0] <= c.options.alpha <= vtf.LEVELS[1],
        "conditional_wald": c.study.is_reported,
    }
    return [method for method, applies in served.items() if applies]


def _simulated_wald(c: Context[Options], name: str) -> RobustTest:
    (estimator, cost), count = _WALD[name], c.options.draws or conditional_wald.DEFAULT_DRAWS
    work = 2e10 + (100 + _CURVE_POINTS * c.options.curves) * count * cost * (1500 + 8 * c.form.k**2)
    c.budget.spend("the conditional Wald test", "Use fewer draws or estimators.", work, 200 * count * c.form.k)
    return conditional_wald.simulated(c.form, c.options.alpha, estimator(c.form), count, c.options.seed)


def _profiled(c: Context[Options], j: int) -> RobustTest:
    form = c.form
    work = 1e7 if form.sampling.iid else (1 + c.options.curves) * form.m**2 * (1e8 + 3e4 * form.k**2 + 3e3 * form.k**3)
    c.budget.spend("the set for each coefficient", "Set `options.inference` to an empty list.", work)
    return subvector.profiled_ar(form, j, c.options.alpha)


def _plans(c: Context[Options], method: str) -> Iterator[_Plan]:
    form, alpha = c.form, c.options.alpha
    if form.m > 1 and method == "ar":
        label = "subvector_ar" if form.sampling.iid else "projection_ar"
        yield from (_Plan(label, partial(_profiled, c, j), regressor=j) for j in range(form.m))
    elif method != "conditional_wald":
        yield _Plan(method, partial(TESTS[method], c, alpha))
    elif form.k == 1 or form.m > 1:
        yield _Plan(method, partial(conditional_wald.exact, form, alpha), "tsls")
    else:
        named = [name for name in c.estimators if name in _WALD]
        if not named:
            c.notes.append(
                info("wald_estimator", "No estimator named has a conditional Wald test, so that of 2SLS is given.")
            )
        yield from (_Plan(method, partial(_simulated_wald, c, name), name) for name in named or ["tsls"])


def _run(c: Context[Options], plan: _Plan, beta0: float) -> Inferred:
    test = plan.build()
    found = test.confidence_set()
    intervals = [
        Interval(lower=a if math.isfinite(a) else None, upper=b if math.isfinite(b) else None)
        for a, b in found.intervals
    ]

    def row(decision: Decision) -> InferenceRow:
        term = c.terms[plan.regressor]
        return InferenceRow(
            method=plan.method,
            estimator=plan.estimator,
            term=term,
            beta0=beta0,
            shape=found.shape,
            intervals=intervals,
            **vars(decision),
        )

    what = f"the {method_name(plan.method, plan.estimator)} statistic at beta0"
    return Inferred(c.attempt(what, lambda: row(test.at(beta0))) or row(Decision(None, None, None)), test)


def _joint(c: Context[Options], beta0: Array) -> Inferred:
    decision = anderson_rubin.joint_test(c.form, beta0, c.options.alpha)
    return Inferred(InferenceRow(method="ar", term=None, beta0=None, shape=None, intervals=None, **vars(decision)))


def infer(c: Context[Options], beta0: Array) -> list[Inferred]:
    methods = default_methods(c) if c.options.inference is None else list(dict.fromkeys(c.options.inference))
    results = []
    if c.form.m > 1 and "ar" in methods:
        results.append(c.attempt("the joint Anderson-Rubin test", partial(_joint, c, beta0)))
    for plan in (plan for method in methods for plan in _plans(c, method)):
        what = f"the {method_name(plan.method, plan.estimator)} test"
        results.append(c.attempt(what, partial(_run, c, plan, float(beta0[plan.regressor]))))
    return [result for result in results if result]


def plot_window(term: str, rows: list[InferenceRow], estimates: list[EstimateRow]) -> tuple[float, float]:
    """A range that shows the Wald intervals and the ends of the sets, unless an end is very far out."""
    shown = [row for row in estimates if row.term == term and row.estimator in ("tsls", "gmmf")]
    wald = [end for row in shown for end in (row.conf_low, row.conf_high) if end is not None]
    ends = [end for row in rows if row.term == term for end in finite_ends(row)]
    if wald:
        ends = wald + [end for end in ends if abs(2 * end - min(wald) - max(wald)) < 20 * (max(wald) - min(wald))]
    low, high = min(ends, default=-1.0), max(ends, default=1.0)
    unbounded = any(row.term == term and row.shape in ("unbounded", "real_line") for row in rows)
    margin = (0.6 if unbounded else 0.2) * (high - low or 1)
    return low - margin, high + margin


def _curve(result: Inferred, p_values: Callable[[Array], Array], window: tuple[float, float]) -> list[CurvePoint]:
    row = result.row
    beta = np.union1d(
        np.linspace(*window, _CURVE_POINTS), [end for end in finite_ends(row) if window[0] < end < window[1]]
    )
    return [
        CurvePoint(method=row.method, estimator=row.estimator, term=str(row.term), beta=b, p_value=p)
        for b, p in zip(beta.tolist(), p_values(beta).tolist(), strict=True)
    ]


def curve_rows(c: Context[Options], results: list[Inferred], estimates: list[EstimateRow]) -> list[CurvePoint]:
    rows, points = [result.row for result in results], []
    for result in results:
        if result.test is not None and result.test.p_values is not None:
            window = plot_window(str(result.row.term), rows, estimates)
            points += c.attempt("a p-value curve", partial(_curve, result, result.test.p_values, window)) or []
    return points
