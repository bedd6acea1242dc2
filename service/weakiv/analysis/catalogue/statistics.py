"""The first-stage statistics, and the tests of the specification."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from weakiv.analysis.catalogue.joint_tests import before_treatment, pre_trends
from weakiv.analysis.catalogue.method import IID, ONE_REGRESSOR, Method, Rule, always, by_name
from weakiv.analysis.catalogue.supplement import supplement
from weakiv.analysis.problem import Problem
from weakiv.core.inference.confidence_set import Decision
from weakiv.core.specification import endogeneity, overidentification, rank
from weakiv.core.strength import first_stage
from weakiv.numerics.distributions import f_tail, t_tail


@dataclass(frozen=True)
class SpecificationTest(Method[float | tuple[Decision, int]]):
    """It gives its statistic; or, if it holds in any sample, a whole test and its degrees of freedom."""

    dof: Callable[[Problem[Any]], int] | None = None
    """Of its chi-squared distribution, if it has one."""
    p_value: Callable[[Problem[Any], float], float] | None = None
    """Where the distribution is another."""
    if_weak: str | None = None
    """What weak instruments do to it."""
    ignores_dummies: bool = False
    """Whether it is ivreg2's, and so too large where dummies are many."""


def _surplus(c: Problem[Any]) -> int:
    return c.form.k - c.form.m


def corrected(c: Problem[Any], statistic: float) -> float:
    """One of ivreg2's chi-squared statistics, with the degrees of freedom that dummies use counted."""
    sampling, n = c.form.sampling, c.form.n
    return statistic if sampling.is_adjusted else statistic * (n - sampling.levels) / (n - sampling.absorbed)


def _tested(c: Problem[Any]) -> int:
    found = supplement(c)
    assert found is not None
    return found.tested


def _wu_hausman_tail(c: Problem[Any], statistic: float) -> float:
    sampling, tested = c.form.sampling, _tested(c)
    scale, dof = sampling.wald_law(tested)
    dof = dof if sampling.terms else sampling.test_dof(c.form.k - c.form.m - tested)
    return float(f_tail(scale * statistic, tested, dof))


def _has(name: str) -> Rule:
    return lambda c: not c.is_brief and getattr(supplement(c), name, None) is not None


_NO_POWER = "Weak instruments leave little power, so a large p-value is no reason to use OLS."

FIRST_STAGE: dict[str, Method[float]] = by_name(
    Method("f", "non-robust F", lambda c, j: first_stage.non_robust_f(c.form, j)),
    Method("f_robust", "robust F", lambda c, j: first_stage.robust_f(c.form, j), "Windmeijer 2025"),
    Method(
        "f_effective", "effective F", lambda c, j: first_stage.effective_f(c.form, j), "Montiel Olea and Pflueger 2013"
    ),
    Method("f_conditional", "conditional F", lambda c, j: first_stage.conditional_f(c.form, j)),
    Method("partial_r2", "partial R-squared", lambda c, j: first_stage.partial_r2(c.form, j)),
)

SPECIFICATION = by_name(
    SpecificationTest(
        "hansen_j",
        "Hansen's J",
        lambda c: c.once("hansen_j", lambda: overidentification.hansen_j(c.form)),
        default=lambda c: _surplus(c) > 0,
        ignores_dummies=True,
        dof=_surplus,
    ),
    SpecificationTest(
        "cue_j",
        "J at CUE",
        lambda c: c.once("cue_j", lambda: overidentification.cue_j(c.form)),
        "Hansen, Heaton and Yaron 1996",
        default=lambda c: _surplus(c) > 0 and not c.is_spare,
        dof=_surplus,
    ),
    SpecificationTest(
        "underidentification_lm",
        "underidentification LM",
        lambda c: rank.underidentification_lm(c.form),
        default=always,
        dof=lambda c: _surplus(c) + 1,
        ignores_dummies=True,
    ),
    SpecificationTest("cragg_donald_f", "Cragg-Donald F", lambda c: rank.cragg_donald_f(c.form), default=always),
    SpecificationTest(
        "kleibergen_paap_f", "Kleibergen-Paap F", lambda c: rank.kleibergen_paap_f(c.form), default=always
    ),
    SpecificationTest(
        "endogeneity",
        "endogeneity C",
        lambda c: attrgetter("endogeneity")(supplement(c)),
        "Durbin 1954; Hayashi 2000",
        default=_has("endogeneity"),
        ignores_dummies=True,
        dof=_tested,
        if_weak=_NO_POWER,
    ),
    SpecificationTest(
        "wu_hausman",
        "Wu-Hausman F",
        lambda c: attrgetter("wu_hausman")(supplement(c)),
        "Wu 1973; Hausman 1978",
        default=_has("wu_hausman"),
        dof=_tested,
        p_value=_wu_hausman_tail,
        if_weak=_NO_POWER,
    ),
    SpecificationTest(
        "pre_trends",
        "effects before treatment",
        lambda c: c.once("pre_trends", lambda: pre_trends(c)),
        "Anderson and Rubin 1949",
        default=lambda c: bool(before_treatment(c)),
    ),
    SpecificationTest(
        "hahn_hausman",
        "Hahn-Hausman",
        lambda c: endogeneity.hahn_hausman(c.form),
        "Hahn and Hausman 2002",
        needs=(IID, ONE_REGRESSOR),
        default=lambda c: c.form.k > 1 and not c.form.missing & {"zty", "ztz", "sigma_v"},
        p_value=lambda c, statistic: t_tail(statistic, None),
        if_weak="Its null is strong instruments, yet it seldom detects weak ones, so a large p-value shows nothing.",
    ),
)
