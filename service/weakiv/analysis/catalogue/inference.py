"""The tests and sets that survive weak instruments."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from weakiv.analysis.catalogue import costs
from weakiv.analysis.catalogue.cases import (
    Case,
    alone_or_jointly,
    each_if_affordable,
    each_of_several,
    each_or_the_one,
    profile_cost,
    projection_cases,
    refined_cost,
    score_cases,
    score_cost,
    wald_cases,
    wald_cost,
    wild_cost,
)
from weakiv.analysis.catalogue.estimators import ESTIMATORS, sound_ujive
from weakiv.analysis.catalogue.method import (
    DISCONTINUITY,
    IID,
    LEAVE_OUT,
    ONE_INSTRUMENT,
    ONE_REGRESSOR,
    TWO_SAMPLES,
    Method,
    Ours,
    always,
    by_name,
    elsewhere,
    has_exact_subvector_sets,
    in_small_samples,
    need,
    unless_costly,
    with_many_instruments,
    with_ujive,
)
from weakiv.analysis.context import Context
from weakiv.core.estimators.gmm import gmmf_root, tsls_root
from weakiv.core.inference import (
    anderson_rubin,
    clr,
    conditional_score,
    conditional_wald,
    direct_effect,
    jackknife_ar,
    kleibergen,
    linear_combination,
    refined_projection,
    subvector,
    tf,
    ujive_score,
    vtf,
    wald,
    wild_ar,
)
from weakiv.core.inference.confidence_set import KEEPS_EVERYTHING, Decision, RobustTest, either, remembered
from weakiv.core.reduced_form import Unavailable
from weakiv.errors import InvalidInput, quote_some
from weakiv.notes import info
from weakiv.schemas.requests import Options


@dataclass(frozen=True)
class Inference(Method[RobustTest | Decision]):
    cases: Callable[[Context[Options]], list[Case]] = lambda c: [Case()]
    asked_as: str | None = None
    """The name in `options.inference` that brings it, if not its own."""
    target: Callable[[Context[Options]], str] = lambda c: "tsls" if c.form.k == c.form.m else "constant_effect"
    """Whose average of the effects its set covers. With no surplus instrument, all estimators have the same."""


def _jackknife_ar(c: Context[Options], _: Case) -> RobustTest:
    if c.form.n > (most := c.budget.limits.max_jackknife_rows):
        raise Unavailable("too_many_rows", f"the limit is {most:,} rows (WEAKIV_MAX_JACKKNIFE_ROWS)")
    return jackknife_ar.jackknife_ar(c.study.leave_out, c.form.k, c.options.alpha)


def _ar(c: Context[Options], case: Case) -> RobustTest | Decision:
    if case.regressor is None:
        return anderson_rubin.joint_test(c.form, c.beta0, c.options.alpha)
    return anderson_rubin.anderson_rubin(c.form, c.options.alpha)


def _wild_ar(c: Context[Options], case: Case) -> RobustTest | Decision:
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
_refined = _searched(
    "refined", lambda c, case: refined_projection.refined_projection(c.form, case.regressor or 0, c.options.alpha)
)


def _projection(c: Context[Options], j: int) -> RobustTest:
    """What holds however weak the other regressors are. If none can be computed, nothing can be ruled out."""
    name = "wild_ar" if c.form.is_small_sample else "subvector_clr" if c.form.sampling.iid else "refined_projection"
    with suppress(Unavailable, np.linalg.LinAlgError, ArithmeticError):
        if isinstance(test := TESTS[name](c, Case(j)), RobustTest):
            test.confidence_set()
            return test
    return KEEPS_EVERYTHING


def one_among_several(c: Context[Options], j: int) -> RobustTest:
    """The set of its own problem, which allows effects to differ; joined by a projection if the others are weak."""
    if c.groups:
        return _by_group(c, Case(j))
    if not c.parts:
        raise Unavailable("missing_statistics", "each coefficient's own problem could not be formed")
    part, own = c.parts[j]
    test = _conditional_score(own, Case())
    assert isinstance(test, RobustTest)
    return test if part.stands_alone else either(test, _projection(c, j))


def _conditional_score(c: Context[Options], case: Case) -> RobustTest | Decision:
    form, options = c.form, c.options
    if form.m > 1:
        return one_among_several(c, case.regressor or 0)
    if form.k == 1:
        return (_wild_ar if c.is_careful else _ar)(c, case)
    root = gmmf_root(form) if c.target == "gmmf" else tsls_root(form)
    flips = c.flipped if c.is_careful else None
    return conditional_score.conditional_score(form, root, options.alpha, flips, options.draws, options.seed)


def _lc(c: Context[Options], case: Case) -> RobustTest:
    if c.form.m > 1:
        return refined_projection.profiled_lc(c.form, case.regressor or 0, c.options.alpha)
    return linear_combination.linear_combination(c.form, c.options.alpha)


def _by_group(c: Context[Options], case: Case) -> RobustTest:
    group = c.groups[case.regressor or 0]
    name = "ujive_score" if group.has_many_instruments else "conditional_score"
    if group.form.units is not None and group.form.units.lone:
        raise Unavailable("leverage_one", "one unit of a group is fitted exactly, and has no residual")
    test = TESTS[name](group, Case())
    assert isinstance(test, RobustTest)
    return test


def _bias_corrected(c: Context[Options], case: Case) -> RobustTest | Decision:
    if (units := c.corrected.form.units) is not None and units.lone:
        raise Unavailable("leverage_one", "one unit is fitted exactly, and has no residual")
    return _conditional_score(c.corrected, case)


def _is_shift_share(c: Context[Options]) -> bool:
    return c.study.covariance is not None and c.study.covariance.type == "shift_share"


def _akm0(c: Context[Options], _: Case) -> RobustTest:
    """AR, with the covariance of the residuals under the null."""
    if c.form.structural is None:
        raise Unavailable("missing_statistics", "the statistics lack `w_structural`")
    return anderson_rubin.anderson_rubin(replace(c.form, w=c.form.structural.around(np.zeros(1)).w), c.options.alpha)


def _plausibly_exogenous(c: Context[Options], _: Case) -> RobustTest:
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


def _vtf(c: Context[Options], _: Case) -> RobustTest:
    test = vtf.vtf(c.form, c.options.alpha)
    if c.options.alpha > vtf.EXACT_UP_TO:
        message = (
            f"Above alpha {vtf.EXACT_UP_TO}, VtF is slightly conservative: its size may be up to 0.005 under alpha."
        )
        c.notes.append(info("vtf_conservative", message))
    return test


def _wald(c: Context[Options], case: Case) -> RobustTest:
    form, options, on_draws = c.form, c.options, ESTIMATORS[str(case.estimator)].on_draws
    if form.k == 1:
        return conditional_wald.exact(form, options.alpha)
    assert on_draws is not None
    count = options.draws or conditional_wald.DEFAULT_DRAWS
    return conditional_wald.simulated(form, options.alpha, on_draws(c), count, options.seed)


_SEVERAL = need("several regressors", lambda c: c.form.m > 1, "several_regressors_only")

TESTS: dict[str, Inference] = by_name(
    Inference("ar", "Anderson-Rubin", _ar, "Anderson and Rubin 1949", default=unless_costly, cases=alone_or_jointly),
    Inference(
        "subvector_ar",
        "subvector AR",
        lambda c, case: subvector.profiled_ar(c.form, case.regressor, c.options.alpha),
        "Guggenberger, Kleibergen, Mavroeidis and Chen 2012",
        cases=lambda c: each_of_several(c) if c.form.sampling.iid else [],
        asked_as="ar",
    ),
    Inference(
        "projection_ar",
        "projected AR",
        lambda c, case: subvector.profiled_ar(c.form, case.regressor, c.options.alpha),
        "Dufour and Taamouti 2005",
        cost=profile_cost,
        cases=projection_cases,
        asked_as="ar",
    ),
    Inference(
        "subvector_clr",
        "subvector CLR",
        lambda c, case: subvector.subvector_clr(c.form, case.regressor, c.options.alpha),
        "Kleibergen 2021",
        needs=(_SEVERAL, IID),
        default=lambda c: c.form.k > c.form.m,
        cases=each_or_the_one,
    ),
    Inference(
        "refined_projection",
        "refined projection",
        _refined,
        "Chaudhuri and Zivot 2011",
        needs=(_SEVERAL,),
        ours=Ours("the exact split of the level between its two steps"),
        default=lambda c: not (c.form.sampling.iid or c.form.is_small_sample),
        cost=refined_cost,
        cases=lambda c: each_if_affordable(c, "refined projection", refined_cost) if c.form.m > 1 else [Case()],
    ),
    Inference(
        "by_group",
        "within-group",
        _by_group,
        needs=(need("rows, and a model such as `x:C(g) ~ z:C(g)`", lambda c: bool(c.groups), "not_stacked"),),
        default=always,
        cases=each_or_the_one,
        target=lambda c: "tsls",
    ),
    Inference(
        "k",
        "Kleibergen's K",
        lambda c, _: kleibergen.kleibergen(c.form, c.options.alpha),
        "Kleibergen 2005",
        needs=(ONE_REGRESSOR,),
    ),
    Inference(
        "clr",
        "CLR",
        lambda c, _: clr.clr(c.form, c.options.alpha),
        "Moreira 2003; Kleibergen 2005",
        needs=(ONE_REGRESSOR,),
        default=lambda c: c.form.k > 1 and unless_costly(c),
    ),
    Inference(
        "conditional_score",
        "conditional score",
        _conditional_score,
        "Lee 2018; Moreira 2003; Kleibergen 2005",
        default=lambda c: c.form.k > 1 and unless_costly(c) and not (c.groups or has_exact_subvector_sets(c)),
        cases=score_cases,
        cost=score_cost,
        ours=Ours("the combination of Lee's variance with conditional critical values", ("clr", "ar")),
        target=lambda c: "tsls" if c.has_many_instruments else c.target,
    ),
    Inference(
        "lc",
        "two-step LC",
        _lc,
        "Andrews 2018",
        cost=refined_cost,
        cases=each_or_the_one,
    ),
    Inference(
        "tf",
        "tF",
        lambda c, _: tf.tf(c.form, c.options.alpha),
        "Lee, McCrary, Moreira and Porter 2022",
        needs=(ONE_INSTRUMENT,),
        default=lambda c: c.options.alpha in tf.PLATEAU,
    ),
    Inference(
        "vtf",
        "VtF",
        _vtf,
        "Lee, McCrary, Moreira, Porter and Yap 2023",
        needs=(ONE_INSTRUMENT,),
        default=lambda c: vtf.LEVELS[0] <= c.options.alpha <= vtf.LEVELS[1],
    ),
    Inference(
        "conditional_wald",
        "conditional Wald",
        _wald,
        "Moreira 2003",
        needs=(ONE_REGRESSOR,),
        default=lambda c: c.study.is_reported,
        cost=wald_cost,
        cases=wald_cases,
    ),
    Inference(
        "wild_ar",
        "wild bootstrap AR",
        _wild_ar,
        "Davidson and MacKinnon 2010; Wang and Zhang 2024",
        default=lambda c: in_small_samples(c) or (c.is_careful and c.form.k == 1),
        cost=wild_cost,
        ours=Ours(
            "a guard by the jackknife and pooled variances, and with 6 or 7 units half the leverage adjustment",
            ("akm0", "ar"),
        ),
        cases=lambda c: alone_or_jointly(c) + each_if_affordable(c, "wild bootstrap AR", wild_cost),
    ),
    Inference(
        "akm0",
        "AKM0",
        _akm0,
        "Adão, Kolesár and Morales 2019",
        needs=(ONE_REGRESSOR, need("the `shift_share` covariance", _is_shift_share, "shift_share_only")),
        default=always,
    ),
    Inference(
        "plausibly_exogenous",
        "plausibly exogenous",
        _plausibly_exogenous,
        "Conley, Hansen and Rossi 2012",
        needs=(ONE_REGRESSOR,),
        cost=lambda c, _: costs.Cost(400 * (costs.MILLISECOND / 2 + costs.eigenproblems(c.form.k / 4, c.form.k))),
    ),
    Inference(
        "jackknife_ar",
        "jackknife AR",
        _jackknife_ar,
        "Mikusheva and Sun 2022; Ligtenberg 2023",
        needs=(ONE_REGRESSOR, LEAVE_OUT),
        default=with_many_instruments,
    ),
    Inference(
        "ujive_score",
        "UJIVE score",
        lambda c, _: ujive_score.ujive_score(c.study.leave_out, c.options.alpha, c.form.wald_dof),
        "Yap 2024",
        needs=(ONE_REGRESSOR, LEAVE_OUT),
        default=with_ujive,
        ours=Ours(
            "the variance, which takes out half of its double count of pairs", ("ujive_wald", "jackknife_ar", "clr")
        ),
        target=sound_ujive,
    ),
    Inference(
        "ujive_wald",
        "UJIVE Wald",
        lambda c, _: wald.wald(ESTIMATORS[sound_ujive(c)](c), c.options.alpha, c.form.wald_dof),
        "Kolesár 2013",
        needs=(ONE_REGRESSOR, LEAVE_OUT),
        default=with_many_instruments,
        target=sound_ujive,
    ),
    Inference(
        "bias_corrected",
        "bias-corrected AR",
        _bias_corrected,
        "Feir, Lemieux and Marmer 2016; Calonico, Cattaneo and Titiunik 2014",
        needs=(DISCONTINUITY,),
        default=always,
    ),
    Inference(
        "divw_score",
        "debiased IVW score",
        elsewhere,
        "Ye, Shao and Kang 2021",
        needs=(TWO_SAMPLES,),
        ours=Ours("the variance, which is the most cautious of three, and its t reference", ("clr", "ar")),
    ),
)
