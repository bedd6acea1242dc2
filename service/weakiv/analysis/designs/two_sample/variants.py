"""Read and check the variants of one analysis."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from weakiv.analysis.designs.two_sample.layout import WHERE, Layout
from weakiv.analysis.inputs.matrices import as_array, symmetric
from weakiv.core.two_sample.summary import Summary
from weakiv.errors import InvalidInput, quote, quote_some
from weakiv.limits import Budget
from weakiv.model.expressions import both, column
from weakiv.model.terms import Atom
from weakiv.notes import Note, count, info, warning
from weakiv.numerics.linalg import Array, eigenvalues
from weakiv.reduce.design.sample import complete_rows, require_rows
from weakiv.schemas.model import TwoSample
from weakiv.tables.derived import Derived
from weakiv.tables.table import Table

_SMALLEST, _NEARLY_SINGULAR = 1e-30, 1e-4
_POSITION = re.compile(r"[1-9][0-9]*(\.[0-9]*)?([eE]\+?[0-9]{1,2})?")


@dataclass(frozen=True)
class Variants:
    summary: Summary
    names: list[str]
    outcome: str
    exposures: list[str]
    n_dropped: int
    notes: list[Note]
    places: tuple[Array, Array] | None = None
    """Each one's chromosome, by a number or -1, and its position or NaN."""


def _labels(table: Table, name: str, rows: Array) -> Array:
    """With "" for missing."""
    factor = table.factor(name)
    return np.array([*factor.labels, ""], dtype=object)[factor.codes[rows]]


def _require_same_alleles(layout: Layout, table: Table, rows: Array, names: list[str]) -> None:
    def alleles(column: str) -> Array:
        """R reads a column of T as TRUE."""
        return np.array(
            [{"TRUE": "T", "1": "T"}.get(each.upper(), each.upper()) for each in _labels(table, column, rows)]
        )

    for first, second in layout.alleles:
        ours, theirs = alleles(first), alleles(second)
        if len(differing := np.flatnonzero((ours != theirs) & (ours != "") & (theirs != ""))):
            detail = (
                f"{quote(first)} and {quote(second)} differ for {count(len(differing), 'variant')}: "
                f"{quote_some([names[i] for i in differing])}. Their effects may have opposite signs. Harmonise the "
                "table first, as `TwoSampleMR::harmonise_data()` does."
            )
            raise InvalidInput("alleles_differ", detail, WHERE)


def _places(layout: Layout, table: Table, rows: Array) -> tuple[Array, Array] | None:
    if layout.place is None:
        return None
    chromosome, position = layout.place
    numbers = [float(each) if _POSITION.fullmatch(each) else np.nan for each in _labels(table, position, rows)]
    return table.factor(chromosome).codes[rows], np.array(numbers)


def _names(layout: Layout, table: Table, rows: Array) -> list[str]:
    codes = np.full(len(rows), -1) if layout.name is None else table.factor(layout.name).codes[rows]
    labels = [] if layout.name is None else table.factor(layout.name).labels
    return [
        labels[code] if code >= 0 else f"row {row + 1}" for code, row in zip(codes.tolist(), rows.tolist(), strict=True)
    ]


def _once_each(names: list[str], values: Array, notes: list[Note]) -> list[int]:
    first: dict[str, int] = {}
    for i, name in enumerate(names):
        if first.setdefault(name, i) != i and not np.array_equal(values[:, i], values[:, first[name]]):
            detail = f"The variant {quote(name)} occurs more than once, with different figures. Keep one row for it."
            raise InvalidInput("repeated_variant", detail, f"{WHERE}/name")
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        message = f"Dropped the copies of variants that occur more than once: {quote_some(repeated)}."
        notes.append(warning("repeated_variant", message))
    elif copies := len(names) - np.unique(values, axis=1).shape[1]:
        message = f"{count(copies, 'row')} repeat all the figures of another. If they are one variant, keep one row."
        notes.append(warning("repeated_variant", message))
    return list(first.values())


def _check_scale(layout: Layout, table: Table, rows: Array, effects: Array, errors: Array, notes: list[Note]) -> None:
    for name, own, values in zip(layout.errors, errors, effects, strict=True):
        if len(bad := np.flatnonzero(own <= 0)):
            problem = "a standard error must be above zero. If it was rounded, send more digits, or drop the variant."
            raise table.bad_value("invalid_standard_error", name, int(rows[bad[0]]), problem)
        if len(bad := np.flatnonzero((own < _SMALLEST) | (own > 1 / _SMALLEST) | (np.abs(values) > 1e12 * own))):
            problem = "the error is too extreme, by itself or beside its effect. Check it, or rescale the column."
            raise table.bad_value("value_out_of_range", name, int(rows[bad[0]]), problem)
    logs = np.abs(np.log(np.maximum(effects, 1e-300)))
    is_near_one = (logs.max(axis=1) < 1.5) & (np.median(logs, axis=1) < 0.25) & (np.median(errors, axis=1) < 0.5)
    for i in np.flatnonzero(is_near_one).tolist():
        message = f"Every effect in {quote(layout.effects[i])} is near 1, as odds ratios are. Give their logarithms"
        # Real effects of that size would make the other trait's alike too.
        others = np.delete(effects, i, axis=0)
        if (
            i == 0
            and len(rows) > 4
            and np.median(logs[i]) < 0.15
            and (others.min(axis=1) < others.max(axis=1) / 3).all()
        ):
            raise InvalidInput("odds_ratios", f"{message}, with the errors of those.", f"{WHERE}/outcome")
        notes.append(warning("odds_ratios", f"{message} if they are; the results are meaningless otherwise."))


def _correlations(matrix: Array, field: str, cure: str) -> Array:
    where = f"{WHERE}/{field}"
    if np.abs(matrix.diagonal() - 1).max() > 1e-3 or np.abs(matrix).max() > 1 + 1e-3:
        raise InvalidInput("not_a_correlation", f"`{field}` must lie from -1 to 1, with ones on a diagonal.", where)
    matrix = symmetric(matrix.tolist(), len(matrix), where)
    if eigenvalues(matrix)[0] < _NEARLY_SINGULAR:
        raise InvalidInput("not_positive_definite", f"`{field}` is singular, or nearly so. {cure}", where)
    return matrix


def _overlap(given: TwoSample, m: int, notes: list[Note]) -> Array:
    whole = np.eye(m + 1)
    if given.exposure_correlation is not None:
        own = as_array(given.exposure_correlation, where := f"{WHERE}/exposure_correlation")
        if m == 1 or own.shape not in ((1, 1), (m, m)):
            detail = f"`exposure_correlation` is for several exposures: one number, or a {m} x {m} matrix for these."
            raise InvalidInput("wrong_shape", detail, where)
        own = own if len(own) > 1 else np.where(np.eye(m), 1, own)
        whole[1:, 1:] = _correlations(own, "exposure_correlation", "Drop an exposure that repeats the others.")
    elif m > 1:
        message = (
            "The exposures' estimates are taken as uncorrelated. If they share a sample, give `exposure_correlation`."
        )
        notes.append(info("exposures_uncorrelated", message))
    if given.overlap_correlation is None:
        return whole
    if len(given.overlap_correlation) not in (1, m):
        detail = f"`overlap_correlation` needs one number, or one for each of the {count(m, 'exposure')}."
        raise InvalidInput("wrong_shape", detail, f"{WHERE}/overlap_correlation")
    whole[0, 1:] = whole[1:, 0] = given.overlap_correlation
    return _correlations(whole, "overlap_correlation", "It is the traits' correlation times the share of overlap.")


def _by_name(layout: Layout, table: Table, rows: Array, size: int, notes: list[Note]) -> Array | None:
    """Where these rows stand in a matrix that several pairs of traits share. It follows the order in which the
    variants first occur in the table."""
    if layout.rows is None or size == len(table):
        return None
    if layout.name is None:
        message = "The variants have no names, so `correlation` is taken to follow the rows of each pair of traits."
        notes.append(warning("correlation_order", message))
        return None
    order = {name: i for i, name in enumerate(dict.fromkeys(_names(layout, table, np.arange(len(table)))))}
    at = np.array([order[name] for name in _names(layout, table, rows)])
    if len(order) == size:
        return at
    if (np.diff(at) < 0).any():
        detail = (
            "The pairs of traits list their variants in different orders, so one `correlation` cannot follow them all. "
            f"Give it for all {len(order):,} variants, in the order in which they first occur."
        )
        raise InvalidInput("wrong_shape", detail, f"{WHERE}/correlation")
    return None


def _linkage(layout: Layout, table: Table, rows: Array, offered: Array, notes: list[Note]) -> Array:
    """The matrix may be that of the rows that are used, or of any larger set that they were chosen from."""
    given, candidates = layout.given, [rows, offered, np.arange(len(table))]
    if given.correlation is None:
        return np.ones((len(rows), 1, 1))
    matrix = as_array(given.correlation, where := f"{WHERE}/correlation")
    at = _by_name(layout, table, rows, len(matrix), notes)
    if at is None:
        at = next((each.searchsorted(rows) for each in candidates if len(matrix) == len(each)), None)
    if at is None or matrix.shape[0] != matrix.shape[1]:
        detail = (
            f"`correlation` is {matrix.shape[0]} x {matrix.shape[1]}, but the table has {len(candidates[1]):,} "
            f"variants, of which {len(rows):,} are used. Give a row and a column for each, in the table's order."
        )
        raise InvalidInput("wrong_shape", detail, where)
    matrix = _correlations(matrix[np.ix_(at, at)], "correlation", "Prune variants that nearly repeat others.")
    if len(rows) > 5 and matrix.min() >= 0 and np.count_nonzero(matrix > 0.01) > 0.9 * matrix.size:
        message = "No entry of `correlation` is negative. It must hold r, signed for the effects' alleles, and not r²."
        notes.append(info("unsigned_correlation", message))
    return matrix[None]


def read(layout: Layout, table: Table, budget: Budget) -> Variants:
    budget.admit_table(table.stated_rows or 0, len(layout.columns))
    table.load(layout.columns)
    spec, notes = layout.spec, list(layout.notes)
    offered = np.arange(len(table)) if layout.rows is None else layout.rows
    if layout.keep and (unwanted := int((np.nan_to_num(table.numbers(layout.keep)[offered]) == 0).sum())):
        spec = replace(spec, filter=both(spec.filter, column(layout.keep)))
        notes.append(info("mr_keep", f"Dropped {count(unwanted, 'variant')} whose `mr_keep` is not true."))
    sample = complete_rows(table if layout.rows is None else Derived(table, offered), spec)
    require_rows(len(sample), sample.losses)
    notes += sample.notes
    notes += replace(sample.losses, filtered=sample.losses.filtered * bool(layout.spec.filter)).notes()
    limit = "max_variants" if layout.given.correlation is None else "max_instruments"
    budget.check(limit, len(sample), "The number of variants", "Use fewer.", WHERE)

    rows = offered if sample.rows is None else offered[sample.rows]
    values, names = (
        np.array([sample.numbers[Atom(name)] for name in layout.effects + layout.errors], dtype=float),
        _names(layout, table, rows),
    )
    _require_same_alleles(layout, table, rows, names)
    kept = _once_each(names, values, notes)
    rows, (effects, errors), m = rows[kept], np.split(values[:, kept], 2), len(layout.effects) - 1
    _check_scale(layout, table, rows, effects, errors, notes)
    if len(rows) < m:
        detail = f"The model is not identified: it has fewer variants ({len(rows)}) than exposures ({m}). Add variants."
        raise InvalidInput("underidentified", detail, WHERE)
    linkage = _linkage(layout, table, rows, offered, notes)
    shape = (m + 1, *linkage.shape[:2])
    summary = Summary(effects.reshape(shape), errors.reshape(shape), _overlap(layout.given, m, notes), linkage)
    return Variants(
        summary,
        [names[i] for i in kept],
        layout.labels[0],
        layout.labels[1:],
        len(offered) - len(rows),
        notes,
        _places(layout, table, rows),
    )
