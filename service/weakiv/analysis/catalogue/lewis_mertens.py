"""The rows of Lewis and Mertens' test."""

from collections.abc import Callable
from functools import partial
from itertools import product

from weakiv.analysis.catalogue import costs
from weakiv.analysis.catalogue.strength_rows import smallest_tau, tested, tolerances
from weakiv.analysis.problem import Problem
from weakiv.core.strength.lewis_mertens import LewisMertens
from weakiv.notes import info
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import WeakInstrumentRow

_ALWAYS_SHARP = 8


def _lewis_mertens_bounds(c: Problem[Options], test: LewisMertens) -> dict[str, float]:
    form, cost = c.form, costs.sharp_bound(c.form.k, c.form.m)
    bounds: dict[str, Callable[[], float]] = {
        "simplified": partial(test.simplified_bound, "mop"),
        "simplified_ols": partial(test.simplified_bound, "ols"),
    }
    if not test.has_sharp_bound:
        message = "With fewer than two surplus instruments the Lewis-Mertens test uses its conservative bound."
        median = " With as many instruments as regressors 2SLS has no mean, so the test concerns its median bias."
        c.notes.append(info("conservative_bound", message + median if form.k == form.m else message))
    elif form.m <= _ALWAYS_SHARP or c.affords("the sharp Lewis-Mertens bound", 20 * cost.work):
        cost.charge(c.budget, "the Lewis-Mertens test")
    else:
        return {
            name: bound for name, compute in bounds.items() if (bound := c.attempt("the Lewis-Mertens test", compute))
        }
    bounds = {name: partial(test.sharp_bound, name, c.options.seed) for name in ("mop", "ols")} | bounds
    found = {
        name: c.attempt(f"the Lewis-Mertens test under the {name} benchmark", each) for name, each in bounds.items()
    }
    return {name: bound for name, bound in found.items() if bound is not None}


def lewis_mertens_rows(c: Problem[Options]) -> list[WeakInstrumentRow]:
    """For all the coefficients, and then for each."""
    form, options = c.form, c.options
    test = LewisMertens(form, options.alpha, c.study.dependent_sigma)
    statistic, bounds = test.statistic, _lewis_mertens_bounds(c, test)
    if form.m > 1 and options.critical_values == "monte_carlo":
        c.notes.append(
            info("one_regressor_only", "Monte Carlo critical values exist for one regressor only; these are Imhof's.")
        )
    cases: list[tuple[str, int | None]] = [(name, None) for name in bounds]
    if form.m > 1 and not c.is_brief:
        names = [name for name in bounds if name in ("mop", "ols")] or list(bounds)
        cases += [(name, j) for j in range(form.m) for name in names]
    rows = []
    for (benchmark, j), tau in product(cases, tolerances(c.options)):
        bound = bounds[benchmark] / test.tolerance_factor("ols" if benchmark.endswith("ols") else "mop", j)
        rows.append(
            tested(
                statistic,
                test.critical_value(bound / tau),
                method="lewis_mertens",
                estimator="tsls",
                term=None if j is None else c.terms[j],
                benchmark=benchmark,
                tau=tau,
                statistic_name="g_min",
                p_value=test.p_value(bound / tau, statistic),
                bias_bound=bounds[benchmark],
                max_relative_bias=smallest_tau(bound, test.largest_rejected),
            )
        )
    return rows
