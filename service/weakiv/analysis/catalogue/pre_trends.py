"""The joint test that an event study's effects before treatment are zero: AR, in the problem of those periods alone."""

import numpy as np

from weakiv.analysis.context import Context
from weakiv.core.inference import anderson_rubin, wild_ar
from weakiv.core.inference.confidence_set import Decision
from weakiv.core.parts import part_of
from weakiv.core.reduced_form import Unavailable
from weakiv.errors import InvalidInput, quote, quote_some
from weakiv.schemas.requests import Options


def before_treatment(c: Context[Options]) -> list[int]:
    if c.options.pre_periods is not None:
        if unknown := [name for name in c.options.pre_periods if name not in c.terms]:
            detail = f"{quote(unknown[0])} is not an endogenous regressor. They are {quote_some(c.terms)}."
            raise InvalidInput("unknown_column", detail, "/options/pre_periods")
        return [j for j, term in enumerate(c.terms) if term in c.options.pre_periods]
    *periods, reference = c.study.reduction.periods or [0.0]
    found = [j for j, period in enumerate(periods) if period < (0 if min(reference, *periods) < 0 else reference)]
    return found if len(found) < len(periods) else []


def all_are_zero(c: Context[Options]) -> tuple[Decision, int]:
    """The joint AR test of that, and the number of its moments."""
    zeros, alpha = np.zeros(c.form.m), c.options.alpha
    if c.is_careful:
        return wild_ar.joint_test(c.wild_patterns, zeros, alpha), c.form.k
    return anderson_rubin.joint_test(c.form, zeros, alpha), c.form.k


def pre_trends(c: Context[Options]) -> tuple[Decision, int]:
    own, before = c, before_treatment(c)
    if len(before) < c.form.m:
        if not (part := part_of(c.form, before)).stands_alone:
            raise Unavailable("not_identified", "the later periods are weakly identified, and enter the earlier ones")
        own = c.within(part.form, before)
    return all_are_zero(own)
