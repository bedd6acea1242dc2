"""The joint test that an event study's effects before treatment are zero: AR, in the problem of those periods alone."""

import numpy as np

from weakiv.analysis.problem import Problem
from weakiv.core.inference import anderson_rubin, wild_ar
from weakiv.core.inference.ar_small_sample import ar_small_sample
from weakiv.core.inference.confidence_set import Decision
from weakiv.core.parts import part_of
from weakiv.core.reduced_form import Unavailable
from weakiv.core.small_sample import for_the_set
from weakiv.errors import InvalidInput, quote, quote_some
from weakiv.schemas.requests import Options
from weakiv.tables.table import label


def _position(c: Problem[Options], named: str | float) -> int:
    """Of a regressor, by its name or by its period."""
    periods = [label(each) for each in (c.study.reduction.periods or [0.0])[:-1]]
    for names in (c.terms, periods):
        if label(named) in names:
            return names.index(label(named))
    detail = f"{quote(label(named))} is neither an endogenous regressor nor the period of one. They are "
    raise InvalidInput("unknown_column", f"{detail}{quote_some(c.terms)}.", "/options/pre_periods")


def before_treatment(c: Problem[Options]) -> list[int]:
    if c.options.pre_periods is not None:
        return sorted({_position(c, each) for each in c.options.pre_periods})
    *periods, reference = c.study.reduction.periods or [0.0]
    found = [j for j, period in enumerate(periods) if period < (0 if min(reference, *periods) < 0 else reference)]
    return found if len(found) < len(periods) else []


def all_are_zero(c: Problem[Options]) -> tuple[Decision, int]:
    """The joint AR test of that, and the number of its moments."""
    zeros, alpha = np.zeros(c.form.m), c.options.alpha
    if c.form.k == 1 and not (c.study.covariance and c.study.covariance.shares):  # the test of its own set
        return ar_small_sample(c.form, for_the_set(c.form), alpha).at(0.0), 1
    if c.has_flips:
        return wild_ar.joint_test(c.wild_patterns, zeros, alpha), c.form.k
    return anderson_rubin.joint_test(c.form, zeros, alpha), c.form.k


def pre_trends(c: Problem[Options]) -> tuple[Decision, int]:
    own, before = c, before_treatment(c)
    if len(before) < c.form.m:
        if not (part := part_of(c.form, before)).stands_alone:
            raise Unavailable("not_identified", "the later periods are weakly identified, and enter the earlier ones")
        own = c.within(part.form, before)
    return all_are_zero(own)
