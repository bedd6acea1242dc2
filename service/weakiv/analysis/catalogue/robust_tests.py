"""How each test of `inference` is put together from the context."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from weakiv.analysis.catalogue.cases import (
    Case,
    refined_cost,
    score_cost,
    wild_cost,
)
from weakiv.analysis.catalogue.estimators import ESTIMATORS
from weakiv.analysis.context import Context
from weakiv.core.estimators.gmm import gmmf_root, tsls_root
from weakiv.core.inference import (
    anderson_rubin,
    conditional_score,
    conditional_wald,
    direct_effect,
    jackknife_ar,
    linear_combination,
    refined_projection,
    subvector,
    ujive_score,
    vtf,
    wild_ar,
)
from weakiv.core.inference.confidence_set import KEEPS_EVERYTHING, Decision, RobustTest, either, remembered
from weakiv.core.reduced_form import Unavailable
from weakiv.errors import InvalidInput, quote_some
from weakiv.notes import info
from weakiv.schemas.requests import Options


def jackknife_ar_test(c: Context[Options], _: Case) -> RobustTest:
    if c.form.n > (most := c.budget.limits.max_jackknife_rows):
        raise Unavailable("too_many_rows", f"the limit is {most:,} rows (WEAKIV_MAX_JACKKNIFE_ROWS)")
    return jackknife_ar.jackknife_ar(c.study.leave_out, c.form.k, c.options.alpha)


def ujive_score_test(c: Context[Options], _: Case) -> RobustTest:
    return ujive_score.ujive_score(c.study.leave_out, c.options.alpha, c.form.wald_dof)


def ar_test(c: Context[Options], case: Case) -> RobustTest | Decision:
    if case.regressor is None:
        return anderson_rubin.joint_test(c.form, c.beta0, c.options.alpha)
    return anderson_rubin.anderson_rubin(c.form, c.options.alpha)


def wild_ar_test(c: Context[Options], case: Case) -> RobustTest | Decision:
    patterns = c.wild_patterns
    if case.regressor is None:
        return wild_ar.joint_test(patterns, c.beta0, c.options.alpha)
    if c.form.m > 1:
        return _wild_projection(c, case)
    return wild_ar.wild_ar(patterns, c.options.alpha)


def _searched(
    name: str, build: Callable[[Context[Options], Case], RobustTest]
) -> Callable[[Context[Options], Case], RobustTest]:
    def run(c: Context[Options], case: Case) -> RobustTest:
        if (name, case.regressor) not in c.searches:
            c.searches[name, case.regressor] = remembered(build(c, case))
        return c.searches[name, case.regressor]

    return run


_wild_projection = _searched(
    "wild_ar", lambda c, case: wild_ar.projected(c.wild_patterns, c.form, case.regressor or 0, c.options.alpha)
)
refined_test = _searched(
    "refined", lambda c, case: refined_projection.refined_projection(c.form, case.regressor or 0, c.options.alpha)
)


def _projection(c: Context[Options], j: int) -> RobustTest:
    """What holds however weak the other regressors are. If none can be computed, nothing can be ruled out."""
    with suppress(Unavailable, np.linalg.LinAlgError, ArithmeticError):
        if c.form.sampling.iid and not c.form.is_small_sample:
            test = subvector.subvector_clr(c.form, j, c.options.alpha)
        else:
            cost, search = (wild_cost, _wild_projection) if c.form.is_small_sample else (refined_cost, refined_test)
            cost(c, Case(j)).charge(c.budget, "the projection")
            test = search(c, Case(j))
        test.confidence_set()
        return test
    return KEEPS_EVERYTHING


def one_among_several(c: Context[Options], j: int) -> RobustTest:
    """The set of its own problem, which allows effects to differ; joined by a projection if the others are weak."""
    if c.groups:
        return by_group_test(c, Case(j))
    if not c.parts:
        raise Unavailable("missing_statistics", "each coefficient's own problem could not be formed")
    part, own = c.parts[j]
    test = conditional_score_test(own, Case())
    assert isinstance(test, RobustTest)
    return test if part.stands_alone else either(test, _projection(c, j))


def conditional_score_test(c: Context[Options], case: Case) -> RobustTest | Decision:
    form, options = c.form, c.options
    if form.m > 1:
        return one_among_several(c, case.regressor or 0)
    if form.k == 1:
        return (wild_ar_test if c.is_careful else ar_test)(c, case)
    root = gmmf_root(form) if c.target == "gmmf" else tsls_root(form)
    flips = c.flipped if c.is_careful else None
    return conditional_score.conditional_score(form, root, options.alpha, flips, options.draws, options.seed)


def lc_test(c: Context[Options], case: Case) -> RobustTest:
    if c.form.m > 1:
        return refined_projection.profiled_lc(c.form, case.regressor or 0, c.options.alpha)
    return linear_combination.linear_combination(c.form, c.options.alpha)


def by_group_test(c: Context[Options], case: Case) -> RobustTest:
    group = c.groups[case.regressor or 0]
    if group.form.units is not None and group.form.units.lone:
        raise Unavailable("leverage_one", "one unit of a group is fitted exactly, and has no residual")
    score_cost(group, Case()).charge(c.budget, "a group's set")
    test = (ujive_score_test if group.has_many_instruments else conditional_score_test)(group, Case())
    assert isinstance(test, RobustTest)
    return test


def bias_corrected_test(c: Context[Options], case: Case) -> RobustTest | Decision:
    c.corrected.form.require_no_lone_unit()
    return conditional_score_test(c.corrected, case)


def akm0_test(c: Context[Options], _: Case) -> RobustTest:
    """AR, with the covariance of the residuals under the null."""
    if c.form.structural is None:
        raise Unavailable("missing_statistics", "the statistics lack `w_structural`")
    return anderson_rubin.anderson_rubin(replace(c.form, w=c.form.structural.around(np.zeros(1)).w), c.options.alpha)


def plausibly_exogenous_test(c: Context[Options], _: Case) -> RobustTest:
    box, where = c.options.direct_effect, "/options/direct_effect"
    if box is None:
        raise InvalidInput(
            "missing_field", "`plausibly_exogenous` needs `direct_effect`, with `low` and `high`.", where
        )
    low, high = np.array(box.low), np.array(box.high)
    if not len(low) == len(high) == c.form.k or (low > high).any() or max(-low.min(), high.max()) > 1e60:
        detail = (
            f"`direct_effect` needs a `low` and a `high` that is no lower, each under 1e60 in size, for each of "
            f"{quote_some(c.study.reduction.instruments)}."
        )
        raise InvalidInput("wrong_shape", detail, where)
    wild = c.wild_patterns if c.form.is_small_sample else None
    return direct_effect.plausibly_exogenous(c.form, low, high, c.options.alpha, wild)


def vtf_test(c: Context[Options], _: Case) -> RobustTest:
    test = vtf.vtf(c.form, c.options.alpha)
    if c.options.alpha > vtf.EXACT_UP_TO:
        message = (
            f"Above alpha {vtf.EXACT_UP_TO}, VtF is slightly conservative: its size may be up to 0.005 under alpha."
        )
        c.notes.append(info("vtf_conservative", message))
    return test


def wald_test(c: Context[Options], case: Case) -> RobustTest:
    form, options, on_draws = c.form, c.options, ESTIMATORS[str(case.estimator)].on_draws
    if form.k == 1:
        return conditional_wald.exact(form, options.alpha)
    assert on_draws is not None
    count = options.draws or conditional_wald.DEFAULT_DRAWS
    return conditional_wald.simulated(form, options.alpha, on_draws(c), count, options.seed)
