"""The tests of weak instruments. Each gives rows of `weak_instrument_tests`."""

from collections.abc import Callable
from functools import cache, partial
from itertools import product

import numpy as np

from weakiv.analysis.catalogue.estimators import ESTIMATORS, chosen_estimators, sound_ujive
from weakiv.analysis.catalogue.lewis_mertens import lewis_mertens_rows
from weakiv.analysis.catalogue.method import (
    IID,
    LEAVE_OUT,
    ONE_REGRESSOR,
    Method,
    Ours,
    always,
    by_name,
    in_full,
    in_small_samples,
)
from weakiv.analysis.catalogue.strength_rows import null_distribution, patnaik_rows, tested, tolerances
from weakiv.analysis.problem import Problem
from weakiv.core.estimators.gmm import gmmf_root, tsls_root
from weakiv.core.leave_out import MANY
from weakiv.core.reduced_form import Unavailable
from weakiv.core.specification.rank import cragg_donald_f
from weakiv.core.strength import mikusheva_sun, stock_yogo
from weakiv.core.strength.bias_bound import NagarBias
from weakiv.core.strength.critical_values import Patnaik
from weakiv.core.strength.first_stage import generalized_f, robust_f
from weakiv.core.strength.lewis_mertens import LewisMertens
from weakiv.core.strength.small_sample import small_sample_f
from weakiv.numerics.linalg import Array
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import WeakInstrumentRow


def _bounds(c: Problem[Options], bias_of: Callable[[], NagarBias], estimator: str) -> dict[str, float]:
    """By benchmark, for those that the input determines."""
    simplified = {} if estimator == "liml" else {"simplified": 1.0}
    if c.is_spare:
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
    c: Problem[Options], name: str, root_of: Callable[[], Array], estimators: list[str]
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


def _nagar_rows(c: Problem[Options]) -> list[WeakInstrumentRow]:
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


def _small_sample_rows(c: Problem[Options]) -> list[WeakInstrumentRow]:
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


def _mikusheva_sun_rows(c: Problem[Options]) -> list[WeakInstrumentRow]:
    statistic = mikusheva_sun.statistic(c.study.leave_out)
    return [
        tested(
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


def _asks_for_a_jackknife(c: Problem[Options]) -> bool:
    asked = {*(c.options.estimators or ()), *(c.options.inference or ())}
    return c.form.k >= MANY and any(name.startswith(("ujive", "jackknife")) for name in asked)


def _stock_yogo_rows(c: Problem[Options]) -> list[WeakInstrumentRow]:
    form, alpha = c.form, c.options.alpha
    statistic = robust_f(form, 0) if form.m == 1 else cragg_donald_f(form)  # under iid errors every F is the same
    row = partial(tested, statistic, method="stock_yogo", statistic_name="cragg_donald_f")
    rows = []
    if form.m == 1 and form.k > 1:
        taus, null = [tau for tau in tolerances(c.options) if tau < 1], Patnaik(np.ones(form.k), alpha)
        x = np.array([stock_yogo.bias_concentration(form.k, tau) for tau in taus])
        for tau, value, p_value in zip(
            taus, null.critical_values(x).tolist(), null.p_values(statistic, x).tolist(), strict=True
        ):
            rows.append(row(value, estimator="tsls", benchmark="bias", tau=tau, p_value=p_value))
    tables = [("tsls", "bias"), ("tsls", "size"), ("liml", "size")]
    if "fuller" in chosen_estimators(c) and c.options.fuller_alpha == 1:
        tables.append(("fuller", "bias"))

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
    "weighted_condition": Ours("Each variant counts by its weight in the estimate, which is weakiv's own variant."),
    "f_tilde": Ours("Its variance comes from the first-stage residuals, in place of their cross-fit one."),
    "f_jackknife": Ours("Its noncentral F reference is weakiv's own."),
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
        default=_asks_for_a_jackknife,
        ours=OUR_STATISTICS["f_tilde"],
    ),
    Method(
        "lewis_mertens",
        "the Lewis-Mertens test",
        lewis_mertens_rows,
        "Lewis and Mertens 2022",
        default=lambda c: c.form.m > 1 or c.options.lewis_mertens,
    ),
    Method("stock_yogo", "the Stock-Yogo tests", _stock_yogo_rows, "Stock and Yogo 2005", (IID,), in_full),
)

STATISTICS = {
    "f_tilde": ("leave-out F", "Mikusheva and Sun 2022"),
    "f_jackknife": ("jackknife effective F", "Montiel Olea and Pflueger 2013; MacKinnon, Nielsen and Webb 2023"),
    "f_adjusted": ("small-sample F", "Montiel Olea and Pflueger 2013; Bell and McCaffrey 2002"),
    "f_generalized": ("generalized effective F", "Windmeijer 2025"),
    "condition": ("strength condition", "Ye, Shao and Kang 2021"),
    "weighted_condition": ("weighted condition", "Ye, Shao and Kang 2021"),
    "g_min": ("joint F", "Lewis and Mertens 2022"),
}
"""The label and source of each `statistic_name` that is in no other table."""


def strength_rows(c: Problem[Options], name: str) -> list[WeakInstrumentRow]:
    """Of one of the tests above, or none and a note."""
    test = STRENGTH_TESTS[name]
    return c.once(("strength", name), lambda: c.attempt(test.label, partial(test, c)) or [])
