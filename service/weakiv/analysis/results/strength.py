"""The `weak_instrument_tests` table."""

from functools import partial

from weakiv.analysis.catalogue.method import defaults
from weakiv.analysis.catalogue.strength import STRENGTH_TESTS
from weakiv.analysis.context import Context
from weakiv.schemas.requests import Options
from weakiv.schemas.responses import WeakInstrumentRow


def strength_rows(c: Context[Options]) -> list[WeakInstrumentRow]:
    if c.options.weight_matrix is not None:
        c.attempt("the weak-instrument test for GMM with the given weight", c.form.require_one_regressor)
    tests = [STRENGTH_TESTS[name] for name in defaults(STRENGTH_TESTS, c)]
    return [row for test in tests for row in c.attempt(test.label, partial(test, c)) or ()]
