"""Each coefficient's own problem of one regressor, and the set that it gives."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from weakiv.analysis.catalogue.cases import Case
from weakiv.analysis.catalogue.rows import Choice
from weakiv.analysis.designs.one_regressor import for_one_regressor
from weakiv.analysis.designs.ordinary import Ordinary
from weakiv.analysis.problem import Problem
from weakiv.core import small_sample
from weakiv.core.inference import subvector
from weakiv.core.inference.confidence_set import KEEPS_EVERYTHING, RobustTest, either
from weakiv.core.parts import part_of
from weakiv.core.reduced_form import Unavailable
from weakiv.errors import InvalidInput
from weakiv.schemas.requests import Options

_MOST_SEARCHED = 3
"""Regressors. With more, a search over the others is slow and can miss their best values."""


@dataclass(frozen=True)
class Apart:
    design: Ordinary
    stands_alone: bool
    """Whether its set holds, however the other regressors' coefficients are estimated."""
    is_separate: bool
    """Whether its moments hardly involve the other regressors."""

    @property
    def choice(self) -> Choice:
        return self.design.careful_choices("tsls")[0]


def groups(c: Problem[Options]) -> list[Apart]:
    """One for each of the stacked samples, if each can be analysed alone."""
    try:
        return [Apart(for_one_regressor(c.beside(build())), True, True) for build in c.study.groups]
    except (InvalidInput, Unavailable):  # as in an event study, where the periods are compared with each other
        return []


def parts(c: Problem[Options]) -> list[Apart]:
    found = c.attempt("each coefficient's own test and set", lambda: [part_of(c.form, [j]) for j in range(c.form.m)])
    return [
        Apart(for_one_regressor(c.within(part.form, [j])), part.stands_alone, part.is_separate)
        for j, part in enumerate(found or ())
    ]


def _refined(c: Problem[Options], j: int) -> RobustTest | None:
    found = Choice("refined_projection", Case(j)).inferred(c)
    return None if found is None else found.test


def _projection(c: Problem[Options], j: int) -> RobustTest:
    """What holds however weak the other regressors are. If it cannot be computed, nothing can be ruled out."""
    form, alpha = c.form, c.options.alpha
    with suppress(Unavailable, np.linalg.LinAlgError, ArithmeticError):
        if form.sampling.iid and not form.is_small_sample:
            test = subvector.subvector_clr(form, j, alpha)
        elif form.sampling.iid and form.sampling.small_sample:
            test = subvector.profiled_ar(form, j, alpha)
        elif not form.is_small_sample and form.m <= _MOST_SEARCHED and (found := _refined(c, j)):
            test = found
        else:
            test = subvector.projected_trace(form, small_sample.for_a_joint_test(form), j, alpha)
        test.confidence_set()
        return test
    return KEEPS_EVERYTHING


def test_of(c: Problem[Options], j: int, own: Apart) -> RobustTest:
    """The set of its own problem, which allows effects to differ; joined by a projection if the others are weak."""
    test = own.choice.test(own.design.problem)
    return test if own.stands_alone else either(test, _projection(c, j))
