"""The columns and terms that `options.balance` and `options.compliers` name."""

from collections.abc import Iterator
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from weakiv.analysis.inputs.specification import lags_without_time
from weakiv.errors import InvalidInput, quote
from weakiv.model.columns import Columns
from weakiv.model.dialects.role_lists import Entries
from weakiv.model.expressions import Expression, applied, number
from weakiv.model.terms import Atom, Specification, Term
from weakiv.notes import Note
from weakiv.numerics.linalg import Array
from weakiv.reduce.design.sample import Sample
from weakiv.schemas.requests import Options
from weakiv.tables.clock import stored_clock_note
from weakiv.tables.table import Table

_MOST = 200


class Characteristic(NamedTuple):
    name: str
    expression: Expression
    values: Array
    """In the sample, with NaN where it is missing."""


def named_terms(names: list[str], where: str, table: Table, notes: list[Note]) -> list[Term]:
    entries = Entries(table, notes)
    return list(dict.fromkeys(term for i, text in enumerate(names) for term in entries.terms(text, f"{where}/{i}")))


def holds_words(table: Table, name: str) -> bool:
    table.load([name])
    if table.levels(name) is not None:
        return True
    try:
        table.numbers(name)
    except InvalidInput:
        return not any(level[:1].isdigit() for level in table.factor(name).labels[:1])
    return False


def _dummies(atom: Atom, columns: Columns, rows: Array) -> Iterator[tuple[str, Expression]]:
    factor = columns.factor(atom.source)
    for code in np.unique(factor.codes[rows]).tolist():
        if code >= 0:
            own = factor.levels[code]
            level = Expression("text", value=own) if isinstance(own, str) else number(float(own))
            yield f"{atom.column}={factor.labels[code]}", applied("==", atom.source, level)


def _require_order(expression: Expression, spec: Specification) -> None:
    if spec.time is None and expression.has_lags:
        raise lags_without_time()


def characteristics(
    names: list[str], where: str, table: Table, sample: Sample, notes: list[Note]
) -> list[Characteristic]:
    """Categories give a dummy for every level."""
    columns, found = Columns.of_model(table, sample.spec, stata_missing=False), list[Characteristic]()
    rows = np.arange(len(table)) if sample.rows is None else sample.rows
    for term in named_terms(names, where, table, notes):
        choices = []
        for atom in term.atoms:
            _require_order(atom.source, sample.spec)
            table.load([name for name, _ in atom.source.reads()])
            is_categories = atom.categorical or (atom.expression is None and holds_words(table, atom.column))
            choices.append(list(_dummies(atom, columns, rows)) if is_categories else [(str(atom), atom.source)])
        for parts in product(*choices):
            if len(found) == _MOST:
                detail = f"With {quote(term)} there are over {_MOST} characteristics. Name fewer, or coarser ones."
                raise InvalidInput("too_many_terms", detail, where)
            whole = reduce(lambda left, right: applied("*", left, right), (each for _, each in parts))
            found.append(Characteristic(":".join(name for name, _ in parts), whole, columns.numbers(whole)[0][rows]))
            notes += columns.notes_on(whole)
            if whole.has_lags and sample.spec.stored_clock.columns:
                notes.append(stored_clock_note(sample.spec.stored_clock))
    return found


def columns_of_checks(options: Options, table: Table) -> dict[str, bool]:
    """Those that `balance` and `compliers` read, and whether each must hold numbers."""
    found = dict[str, bool]()
    for field in ("balance", "compliers"):
        for term in named_terms(getattr(options, field), f"/options/{field}", table, []):
            for name, as_numbers in (use for atom in term.atoms for use in atom.source.uses(not atom.categorical)):
                found[name] = found.get(name) or (as_numbers and not holds_words(table, name))
    return found
