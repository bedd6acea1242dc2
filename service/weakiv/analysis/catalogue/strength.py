"""The tests of weak instruments. Each gives rows of `weak_instrument_tests`."""

from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np

from weakiv.analysis.catalogue import costs
from weakiv.analysis.catalogue.estimators import ESTIMATORS, chosen_estimators, sound_ujive
from weakiv.analysis.catalogue.method import (
    IID,
    LEAVE_OUT,
    ONE_REGRESSOR,
    TWO_SAMPLES,
    Method,
    Ours,
    always,
    by_name,
    elsewhere,
    in_full,
    in_small_samples,
)
from weakiv.analysis.context import Context
from weakiv.core.estimators.gmm import gmmf_root, tsls_root
from weakiv.core.leave_out import MANY
from weakiv.core.reduced_form import Unavailable
from weakiv.core.specification.rank import cragg_donald_f
from weakiv.core.strength import mikusheva_sun, stock_yogo
from weakiv.core.strength.bias_bound import NagarBias
from weakiv.core.strength.critical_values import DEFAULT_DRAWS, MonteCarlo, NullDistribution, Patnaik
from weakiv.core.strength.first_stage import generalized_f, robust_f
from weakiv.core.strength.lewis_mertens import LewisMertens
from weakiv.core.strength.small_sample import small_sample_f
from weakiv.limits import Budget
from weakiv.notes import info
from weakiv.numerics.linalg import Array
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import WeakInstrumentRow

_ALWAYS_SHARP = 8


def tolerances(options: Options) -> list[float]:
    return sorted({options.tau, *(() if options.detail == "advice" else (0.05, 0.1, 0.2, 0.3))})


def _row(statistic: float, critical_value: float, **fields: Any) -> WeakInstrumentRow:
    return WeakInstrumentRow(
        statistic=statistic, critical_value=critical_value, reject_weak=statistic > critical_value, **fields
    )


def _smallest_tau(bound: float, largest_rejected: float | None) -> float | None:
    return bound / largest_rejected if largest_rejected and bound <= largest_rejected else None


def null_distribution(
    w2: Array, alpha: float, method: str, draws: int | None, seed: int, budget: Budget
) -> NullDistribution:
    if method == "patnaik":
        return Patnaik(w2, alpha)
    draws = draws or DEFAULT_DRAWS
    costs.simulated_critical_values(draws, len(w2)).charge(budget, "Monte Carlo critical values")
    return MonteCarlo(w2, alpha, draws, seed)


def _bounds(c: Context[Options], bias_of: Callable[[], NagarBias], estimator: str) -> dict[str, float]:
    """By benchmark, for those that the input determines."""
    simplified = {} if estimator == "liml" else {"simplified": 1.0}
    if c.spares_large_matrices:
        return simplified
    bias, what = bias_of(), f"the {ESTIMATORS[estimator].label} test under the {{}} benchmark"
    axes = {
        benchmark: axis
        for benchmark in (("mop",) if c.study.is_reported else ("mop", "ols"))
        if (axis := c.attempt(what.format(benchmark), partial(bias.axis, benchmark)))
    }
    compute = {"liml": bias.liml, "gmmf": bias.gmmf}.get(estimator, bias.gmm)
    bounds = c.attempt(what.format(" or ".join(axes)), lambda: compute(list(axes.values()))) if axes else None
    return dict(zip(axes, bounds or (), strict=False)) | simplified


def _nagar_family(
    c: Context[Options], name: str, root_of: Callable[[], Array], estimators: list[str]
) -> list[WeakInstrumentRow]:
    """The rows of the estimators that share one weight matrix, and so one statistic and null distribution."""
    options, bias = c.options, cache(lambda: NagarBias(c.form, root_of()))
    if name == "f_robust":  # its weight makes W2 the identity
        statistic, w2 = robust_f(c.form, 0), np.ones(c.form.k)
    else:
        statistic, w2 = generalized_f(c.form, bias().root), bias().w2
    null = null_distribution(w2, options.alpha, options.critical_values, options.draws, options.seed, c.budget)
    tests = [(estimator, *bound) for estimator in estimators for bound in _bounds(c, bias, estimator).items()]
    return patnaik_rows(
        "nagar_bias", name, statistic, null, [(*test, tau) for test, tau in product(tests, tolerances(c.options))]
    )


def patnaik_rows(
    method: str, name: str, statistic: float, null: NullDistribution, cases: list[tuple[str, str, float, float]]
) -> list[WeakInstrumentRow]:
    """A case is an estimator, a benchmark, its bound and a tolerance."""
    x = np.array([bound / tau for _, _, bound, tau in cases])
    figures = np.array((null.critical_values(x), null.p_values(statistic, x), null.effective_dof(x))).T.tolist()
    largest = null.largest_rejected(statistic)
    return [
        _row(
            statistic,
            critical_value,
            method=method,
            estimator=estimator,
            benchmark=benchmark,
            tau=tau,
            statistic_name=name,
            p_value=p_value,
            bias_bound=bound,
            effective_dof=dof,
            max_relative_bias=_smallest_tau(bound, largest),
        )
        for (estimator, benchmark, bound, tau), (critical_value, p_value, dof) in zip(cases, figures, strict=True)
    ]


def _nagar_rows(c: Context[Options]) -> list[WeakInstrumentRow]:
    rows: list[WeakInstrumentRow] = []
    families: list[tuple[str, Callable[[], Array], list[str]]] = [
        (
            "f_effective",
            partial(tsls_root, c.form),
            ["tsls"] if c.study.is_reported or c.is_brief else ["tsls", "liml"],
        ),
        ("f_robust", partial(gmmf_root, c.form), [] if c.study.is_reported or c.study.is_part else ["gmmf"]),
        ("f_generalized", lambda: c.weight_root, ["gmm"] if c.options.weight_matrix is not None else []),
    ]
    for name, root_of, estimators in families:
        if estimators:
            what = "the weak-instrument test for " + " and ".join(
                ESTIMATORS[estimator].label for estimator in estimators
            )
            rows += c.attempt(what, partial(_nagar_family, c, name, root_of, estimators)) or ()
    return rows


def _small_sample_rows(c: Context[Options]) -> list[WeakInstrumentRow]:
    """For 2SLS. The bound is the simplified test's, 1; against OLS's bias or with several regressors it can be more."""
    form, benchmark, bound = c.form, "ols" if c.options.benchmark == "ols" else "simplified", 1.0
    test = small_sample_f(form, c.options.alpha)
    if benchmark == "ols" and form.m == 1:
        bias = NagarBias(form, tsls_root(form))
        bound = max(bound, *bias.gmm([bias.axis("ols")]))
    elif form.m > 1:
        joint = LewisMertens(form, c.options.alpha, c.study.dependent_sigma if benchmark == "ols" else None)
        bound = max(bound, joint.simplified_bound("ols" if benchmark == "ols" else "mop"))
    cases = [("tsls", benchmark, bound, tau) for tau in tolerances(c.options)]
    return patnaik_rows("nagar_bias_small_sample", "f_jackknife", test.statistic, test.null, cases)


def _mikusheva_sun_rows(c: Context[Options]) -> list[WeakInstrumentRow]:
    statistic = mikusheva_sun.statistic(c.study.leave_out)
    return [
        _row(
            statistic,
            mikusheva_sun.critical_value(c.options.alpha),
            method="mikusheva_sun",
            estimator=sound_ujive(c),
            benchmark="size",
            tau=mikusheva_sun.TOLERATED_SIZE,
            statistic_name="f_tilde",
            p_value=mikusheva_sun.p_value(statistic),
        )
    ]


def _asks_for_a_jackknife(c: Context[Options]) -> bool:
    asked = {*(c.options.estimators or ()), *(c.options.inference or ())}
    return c.form.k >= MANY and any(name.startswith(("ujive", "jackknife")) for name in asked)


def _lewis_mertens_bounds(c: Context[Options], test: LewisMertens) -> dict[str, float]:
    form, cost = c.form, costs.sharp_bound(c.form.k, c.form.m)
    bounds: dict[str, Callable[[], float]] = {
        "simplified": partial(test.simplified_bound, "mop"),
        "simplified_ols": partial(test.simplified_bound, "ols"),
    }
    if not test.has_sharp_bound:
        message = "With fewer than two surplus instruments the Lewis-Mertens test uses its conservative bound."
        median = " With as many instruments as regressors 2SLS has no mean, so the test concerns its median bias."
        c.notes += [info("conservative_bound", message + median * (form.k == form.m))] * (not c.is_separable)
    elif form.m <= _ALWAYS_SHARP or c.affords("the sharp Lewis-Mertens bound", 10 * cost.work):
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


def _lewis_mertens_rows(c: Context[Options]) -> list[WeakInstrumentRow]:
    """For all the coefficients, and then for each."""
    form, options = c.form, c.options
    test = LewisMertens(form, options.alpha, c.study.dependent_sigma)
    statistic, bounds = test.statistic, _lewis_mertens_bounds(c, test)
    if form.m > 1 and options.critical_values == "monte_carlo":
        c.notes.append(
            info("one_regressor_only", "Monte Carlo critical values exist for one regressor only; these are Imhof's.")
        )
    cases: list[tuple[str, int | None]] = [(name, None) for name in bounds]
    if form.m > 1 and not (c.is_brief or c.is_separable):
        names = [name for name in bounds if name in ("mop", "ols")] or list(bounds)
        cases += [(name, j) for j in range(form.m) for name in names]
    rows = []
    for (benchmark, j), tau in product(cases, tolerances(c.options)):
        bound = bounds[benchmark] / test.tolerance_factor("ols" if benchmark.endswith("ols") else "mop", j)
        rows.append(
            _row(
                statistic,
                test.critical_value(bound / tau),
                method="lewis_mertens",
                estimator="tsls",
                term=None if j is None else c.terms[j],
                benchmark=benchmark,
                tau=tau,
                statistic_name="g_min",
                p_value=test.p_value(bound / tau),
                bias_bound=bounds[benchmark],
                max_relative_bias=_smallest_tau(bound, test.largest_rejected),
            )
        )
    return rows


def _stock_yogo_rows(c: Context[Options]) -> list[WeakInstrumentRow]:
    form, alpha = c.form, c.options.alpha
    statistic = robust_f(form, 0) if form.m == 1 else cragg_donald_f(form)  # under iid errors every F is the same
    row = partial(_row, statistic, method="stock_yogo", statistic_name="cragg_donald_f")
    rows = []
    if form.m == 1 and form.k > 1:
        taus, null = [tau for tau in tolerances(c.options) if tau < 1], Patnaik(np.ones(form.k), alpha)
        x = np.array([stock_yogo.bias_concentration(form.k, tau) for tau in taus])
        for tau, value, p_value in zip(
            taus, null.critical_values(x).tolist(), null.p_values(statistic, x).tolist(), strict=True
        ):
            rows.append(row(value, estimator="tsls", benchmark="bias", tau=tau, p_value=p_value))
    tables = [("tsls", "bias"), ("tsls", "size"), ("liml", "size")]
    tables += [("fuller", "bias")] * ("fuller" in chosen_estimators(c) and c.options.fuller_alpha == 1)

    def tabulated() -> list[WeakInstrumentRow]:
        found = [
            row(value, estimator=estimator, benchmark=criterion, tau=threshold)
            for estimator, criterion in tables
            for threshold, value in stock_yogo.tabulated(estimator, criterion, form.m, form.k).items()
        ]
        if alpha != stock_yogo.TABLE_ALPHA or not found:
            raise Unavailable(
                "not_tabulated", "the tables are for alpha 0.05, up to 100 instruments and few regressors"
            )
        return found

    return rows + (c.attempt("the tabulated Stock-Yogo tests", tabulated) or [])


OUR_STATISTICS = {
    "weighted_condition": Ours("that each variant counts by its weight in the estimate"),
    "f_tilde": Ours("a variance from first-stage residuals in place of their cross-fit one"),
    "f_jackknife": Ours("the noncentral F reference and its degrees of freedom"),
    "f_adjusted": Ours(
        "a jackknife variance, and a noncentral F reference whose degrees of freedom follow the leverage"
    ),
}
STRENGTH_TESTS: dict[str, Method[list[WeakInstrumentRow]]] = by_name(
    Method(
        "nagar_bias", "the Nagar bias test", _nagar_rows, "Montiel Olea and Pflueger 2013", (ONE_REGRESSOR,), always
    ),
    Method(
        "nagar_bias_small_sample",
        "the small-sample Nagar bias test",
        _small_sample_rows,
        "Montiel Olea and Pflueger 2013; MacKinnon, Nielsen and Webb 2023",
        default=lambda c: in_small_samples(c) and not c.is_brief,
        ours=OUR_STATISTICS["f_jackknife"],
    ),
    Method(
        "mikusheva_sun",
        "Mikusheva and Sun's pre-test",
        _mikusheva_sun_rows,
        "Mikusheva and Sun 2022",
        needs=(ONE_REGRESSOR, LEAVE_OUT),
        default=lambda c: c.has_many_instruments or _asks_for_a_jackknife(c),
        ours=OUR_STATISTICS["f_tilde"],
    ),
    Method(
        "lewis_mertens",
        "the Lewis-Mertens test",
        _lewis_mertens_rows,
        "Lewis and Mertens 2022",
        default=lambda c: c.form.m > 1 or c.options.lewis_mertens,
    ),
    Method("stock_yogo", "the Stock-Yogo tests", _stock_yogo_rows, "Stock and Yogo 2005", (IID,), in_full),
    Method("divw_condition", "debiased IVW's condition", elsewhere, "Ye, Shao and Kang 2021", (TWO_SAMPLES,)),
    Method("graded", "the test behind the verdict", lambda c: [], "the tests above", ours=OUR_STATISTICS["f_adjusted"]),
)

STATISTICS = {
    "f_tilde": ("leave-out F", "Mikusheva and Sun 2022"),
    "f_jackknife": ("jackknife effective F", "Montiel Olea and Pflueger 2013; MacKinnon, Nielsen and Webb 2023"),
    "f_adjusted": ("adjusted F", "Montiel Olea and Pflueger 2013; MacKinnon, Nielsen and Webb 2023"),
    "f_generalized": ("generalized effective F", "Windmeijer 2025"),
    "condition": ("strength condition", "Ye, Shao and Kang 2021"),
    "weighted_condition": ("weighted condition", "Ye, Shao and Kang 2021"),
    "g_min": ("Lewis-Mertens statistic", "Lewis and Mertens 2022"),
}
"""The label and source of each `statistic_name` that is in no other table."""
