"""The `weak_instrument_tests` table, and the choice of the rows in it that decide."""

from functools import partial

from weakiv.analysis.advice.verdict import deciding_rows
from weakiv.analysis.catalogue.method import defaults
from weakiv.analysis.catalogue.strength import STRENGTH_TESTS
from weakiv.analysis.context import Context
from weakiv.core.parts import exogenous_combinations, without_exogenous
from weakiv.errors import quote
from weakiv.labels import listed
from weakiv.notes import info
from weakiv.numerics.linalg import Array
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import WeakInstrumentRow


def _joint_rows(c: Context[Options]) -> list[WeakInstrumentRow]:
    tests = [STRENGTH_TESTS[name] for name in defaults(STRENGTH_TESTS, c)]
    rows = [row for test in tests for row in c.attempt(test.label, partial(test, c)) or ()]
    c.deciding = deciding_rows(c, rows)
    if c.deciding and (c.deciding[-1].reject_weak or c.has_many_instruments):
        c.target = c.deciding[-1].estimator
    return rows + [row for row in c.deciding if row.method == "graded"]


def _in_words(terms: list[str], weights: Array) -> str:
    shown = [
        (f"{abs(weight):.4g}", weight < 0, quote(term))
        for weight, term in zip(weights.tolist(), terms, strict=True)
        if weight
    ]
    text = " ".join(f"{'-' if is_minus else '+'} {f'{size} ' * (size != '1')}{name}" for size, is_minus, name in shown)
    return text.removeprefix("+ ")


def _rows_without_exogenous(c: Context[Options], combinations: Array) -> list[WeakInstrumentRow]:
    rest = c.within(*without_exogenous(c.form, combinations))
    rest.options = rest.options.model_copy(update={"detail": c.options.detail})
    found, tested = listed([_in_words(c.terms, each) for each in combinations]), listed(list(map(quote, rest.terms)))
    message = (
        f"The instruments and controls determine {found} exactly, so that is exogenous. It counts as a control in the "
        f"test of strength, which is of {tested}."
    )
    c.notes.append(info("exogenous_combination", message))
    rows = _joint_rows(rest)
    c.deciding = rest.deciding
    return [row for row in rows if row.term is None]


def _rows_of_each(c: Context[Options]) -> list[WeakInstrumentRow]:
    """The test that would decide for 2SLS in each coefficient's own problem."""
    for term, own in zip(c.terms, c.each_alone, strict=False):
        _joint_rows(own)
        c.by_term += [row.model_copy(update={"term": term}) for row in own.deciding[:1]]
    if c.is_separable and len(c.by_term) == c.form.m:
        c.deciding, c.target = [min(c.by_term, key=lambda row: row.statistic / row.critical_value)], "tsls"
    return c.by_term


def strength_rows(c: Context[Options]) -> list[WeakInstrumentRow]:
    if c.options.weight_matrix is not None:
        c.attempt("the weak-instrument test for GMM with the given weight", c.form.require_one_regressor)
    if c.form.m == 1:
        return _joint_rows(c)
    if 0 < len(combinations := exogenous_combinations(c.form)) < c.form.m and not c.is_separable:
        joint = c.attempt("the Lewis-Mertens test", partial(_rows_without_exogenous, c, combinations)) or []
    else:
        joint = [] if c.is_brief and c.is_separable else _joint_rows(c)
    return joint + _rows_of_each(c)
