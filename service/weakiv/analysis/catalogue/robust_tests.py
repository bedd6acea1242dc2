"""How each test of `inference` is put together from the problem."""

from dataclasses import replace

import numpy as np

from weakiv.analysis.catalogue.cases import (
    Case,
)
from weakiv.analysis.catalogue.estimators import ESTIMATORS
from weakiv.analysis.problem import Problem
from weakiv.core import small_sample
from weakiv.core.estimators.gmm import gmmf_root, tsls_root
from weakiv.core.inference import (
    anderson_rubin,
    ar_small_sample,
    conditional_score,
    conditional_wald,
    direct_effect,
    jackknife_ar,
    linear_combination,
    refined_projection,
    ujive_score,
    vtf,
    wild_ar,
)
from weakiv.core.inference.confidence_set import Decision, RobustTest
from weakiv.core.reduced_form import ReducedForm, Unavailable
from weakiv.core.small_sample import Noise
from weakiv.errors import InvalidInput, quote_some
from weakiv.notes import info
from weakiv.numerics.linalg import Array
from weakiv.schemas.requests import Options


def jackknife_ar_test(c: Problem[Options], _: Case) -> RobustTest:
    if c.form.n > (most := c.budget.limits.max_jackknife_rows):
        raise Unavailable("too_many_rows", f"the limit is {most:,} rows (WEAKIV_MAX_JACKKNIFE_ROWS)")
    return jackknife_ar.jackknife_ar(c.study.leave_out, c.form.k, c.options.alpha)


def ujive_score_test(c: Problem[Options], _: Case) -> RobustTest:
    return ujive_score.ujive_score(c.study.leave_out, c.options.alpha, c.form.wald_dof)


def ar_test(c: Problem[Options], case: Case) -> RobustTest | Decision:
    if case.regressor is None:
        return anderson_rubin.joint_test(c.form, c.beta0, c.options.alpha)
    return anderson_rubin.anderson_rubin(c.form, c.options.alpha)


def wild_ar_test(c: Problem[Options], case: Case) -> RobustTest | Decision:
    patterns = c.wild_patterns
    if case.regressor is None:
        return wild_ar.joint_test(patterns, c.beta0, c.options.alpha)
    if c.form.m > 1:
        return wild_ar.projected(patterns, c.form, case.regressor, c.options.alpha)
    return wild_ar.wild_ar(patterns, c.options.alpha)


def refined_test(c: Problem[Options], case: Case) -> RobustTest:
    return refined_projection.refined_projection(c.form, case.regressor or 0, c.options.alpha)


def weight_root(form: ReducedForm, estimator: str) -> Array:
    """UJIVE estimates the same average of the effects as 2SLS."""
    return gmmf_root(form) if estimator == "gmmf" else tsls_root(form)


def small_sample_noise(c: Problem[Options], case: Case) -> Noise:
    return small_sample.for_the_set(c.form, is_gmmf=case.weight == "gmmf")


def ar_small_sample_test(c: Problem[Options], case: Case) -> RobustTest:
    c.form.require_no_lone_unit()
    return ar_small_sample.ar_small_sample(c.form, small_sample_noise(c, case), c.options.alpha)


def conditional_score_test(c: Problem[Options], case: Case) -> RobustTest:
    form, options = c.form, c.options
    if form.k == 1:
        return ar_small_sample_test(c, case)
    form.require_no_lone_unit()
    noise, root = small_sample_noise(c, case), weight_root(form, case.weight)
    return conditional_score.conditional_score(form, noise, root, options.alpha, options.draws, options.seed)


def lc_test(c: Problem[Options], case: Case) -> RobustTest:
    if c.form.m > 1:
        return refined_projection.profiled_lc(c.form, case.regressor or 0, c.options.alpha)
    return linear_combination.linear_combination(c.form, c.options.alpha)


def akm0_noise(c: Problem[Options], _: Case) -> Noise:
    """The covariance of the residuals under the null."""
    if c.form.structural is None:
        raise Unavailable("missing_statistics", "the statistics lack `w_structural`")
    return Noise(c.form.structural.around(np.zeros(1)).w, c.form.sampling.test_dof())


def akm0_test(c: Problem[Options], case: Case) -> RobustTest:
    return anderson_rubin.anderson_rubin(replace(c.form, w=akm0_noise(c, case).w), c.options.alpha)


def direct_effects(c: Problem[Options]) -> tuple[Array, Array]:
    """The least and the most that each instrument may have."""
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
    return low, high


def plausibly_exogenous_test(c: Problem[Options], _: Case) -> RobustTest:
    return direct_effect.plausibly_exogenous(c.form, *direct_effects(c), c.options.alpha)


def vtf_test(c: Problem[Options], _: Case) -> RobustTest:
    test = vtf.vtf(c.form, c.options.alpha)
    if c.options.alpha > vtf.EXACT_UP_TO:
        message = (
            f"Above alpha {vtf.EXACT_UP_TO}, VtF is slightly conservative: its size may be up to 0.005 under alpha."
        )
        c.notes.append(info("vtf_conservative", message))
    return test


def wald_test(c: Problem[Options], case: Case) -> RobustTest:
    form, options, on_draws = c.form, c.options, ESTIMATORS[str(case.estimator)].on_draws
    if form.k == 1:
        return conditional_wald.exact(form, options.alpha)
    assert on_draws is not None
    count = options.draws or conditional_wald.DEFAULT_DRAWS
    return conditional_wald.simulated(form, options.alpha, on_draws(c), count, options.seed)
