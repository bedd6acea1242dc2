"""The `weak_instrument_tests` table."""

from functools import partial

from weakiv.analysis.advice.rules import deciding_tests
from weakiv.analysis.advice.verdict import graded_rows
from weakiv.analysis.catalogue.method import defaults
from weakiv.analysis.catalogue.strength import STRENGTH_TESTS
from weakiv.analysis.context import Context
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import WeakInstrumentRow


def strength_rows(c: Context[Options]) -> list[WeakInstrumentRow]:
    if c.options.weight_matrix is not None:
        c.attempt("the weak-instrument test for GMM with the given weight", c.form.require_one_regressor)
    tests = [STRENGTH_TESTS[name] for name in defaults(STRENGTH_TESTS, c)]
    rows = [row for test in tests for row in c.attempt(test.label, partial(test, c)) or ()]
    graded = graded_rows(c, rows)
    if graded and (graded[-1].reject_weak or c.has_many_instruments):
        c.target = graded[-1].estimator
    return rows + graded


def group_rows(c: Context[Options]) -> list[WeakInstrumentRow]:
    """Of stacked samples: the test that would decide for 2SLS in each group alone."""
    return [
        row.model_copy(update={"term": term})
        for term, group in zip(c.terms, c.groups, strict=False)
        for row in deciding_tests(strength_rows(group))[:1]
    ]
