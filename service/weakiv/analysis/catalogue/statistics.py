"""The first-stage statistics, and the tests of the specification."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from weakiv.analysis.catalogue.method import Method, always, by_name
from weakiv.analysis.context import Context
from weakiv.core.specification import overidentification, rank
from weakiv.core.strength import first_stage


@dataclass(frozen=True)
class SpecificationTest(Method[float]):
    dof: Callable[[Context[Any]], int] | None = None
    """Of its chi-squared distribution, if it has one."""


def _surplus(c: Context[Any]) -> int:
    return c.form.k - c.form.m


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
        lambda c: overidentification.hansen_j(c.form),
        default=lambda c: _surplus(c) > 0,
        dof=_surplus,
    ),
    SpecificationTest(
        "cue_j",
        "J at CUE",
        lambda c: overidentification.cue_j(c.form),
        "Hansen, Heaton and Yaron 1996",
        default=lambda c: _surplus(c) > 0 and not c.spares_large_matrices,
        dof=_surplus,
    ),
    SpecificationTest(
        "underidentification_lm",
        "underidentification LM",
        lambda c: rank.underidentification_lm(c.form),
        default=always,
        dof=lambda c: _surplus(c) + 1,
    ),
    SpecificationTest("cragg_donald_f", "Cragg-Donald F", lambda c: rank.cragg_donald_f(c.form), default=always),
    SpecificationTest(
        "kleibergen_paap_f", "Kleibergen-Paap F", lambda c: rank.kleibergen_paap_f(c.form), default=always
    ),
)
