"""The one sample that serves every stage: complete rows with positive weight, less singletons."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from weakiv.core.leave_out import MANY
from weakiv.errors import InvalidInput, quote
from weakiv.model.terms import Atom, Grouping, Specification, Term
from weakiv.notes import Note, count, info, warning
from weakiv.numerics.linalg import Array
from weakiv.tables.table import Factor, Table, cross, label

# Fourth moments of anything within these sizes fit in a double.
LARGEST, SMALLEST = 1e60, 1e-60


@dataclass(frozen=True)
class Losses:
    """Rows left out, by cause. Chunks of a table add up."""

    incomplete: int = 0
    zero_weight: int = 0
    singletons: int = 0
    missing: Counter[str] = field(default_factory=Counter)
    undefined: Counter[str] = field(default_factory=Counter)
    lone_levels: tuple[tuple[str, int, int], ...] = ()
    """For each categorical instrument: its name, its levels that one unit holds, and their rows."""

    @property
    def total(self) -> int:
        return self.incomplete + self.zero_weight + self.singletons + sum(rows for _, _, rows in self.lone_levels)

    def __add__(self, other: "Losses") -> "Losses":
        return Losses(
            self.incomplete + other.incomplete,
            self.zero_weight + other.zero_weight,
            self.singletons + other.singletons,
            self.missing + other.missing,
            self.undefined + other.undefined,
        )

    def notes(self) -> list[Note]:
        notes = []
        if self.missing:
            worst = sorted(self.missing.items(), key=lambda item: (-item[1], item[0]))
            columns = ", ".join(f"{rows:,} in {quote(name)}" for name, rows in worst[:6]) + ", ..." * (len(worst) > 6)
            notes.append(
                info("missing_values", f"Dropped {count(self.incomplete, 'row')} with missing values ({columns}).")
            )
        for name, rows in self.undefined.items():
            message = f"Dropped {count(rows, 'row')} where {quote(name)} is undefined, which may select the sample."
            notes.append(warning("undefined_values", message))
        if self.zero_weight:
            notes.append(info("zero_weights", f"Dropped {count(self.zero_weight, 'row')} with zero weight."))
        if self.singletons:
            message = f"Dropped {count(self.singletons, 'singleton row')}, each alone in a level of an absorbed effect."
            notes.append(info("singletons_dropped", message))
        for name, levels, rows in self.lone_levels:
            message = (
                f"Dropped {count(levels, 'level')} of the instrument {quote(name)} ({count(rows, 'row')}), each seen "
                "in one case or one cluster only, which leaves nothing to predict it from."
            )
            notes.append(info("lone_levels_dropped", message))
        return notes


@dataclass(frozen=True)
class Sample:
    spec: Specification
    numbers: dict[Atom, Array]
    factors: dict[str, Factor]
    rows: Array | None
    """The positions kept, or None if all were."""
    losses: Losses
    first_row: int | None = 0
    """Of this chunk in its table; None where rows have no numbers."""

    def __len__(self) -> int:
        return len(next(iter(self.numbers.values())))

    @property
    def weights(self) -> Array | None:
        return None if self.spec.weights is None else self.numbers[Atom(self.spec.weights)]

    def product(self, term: Term) -> Array | None:
        """The numeric part of a term; None if it is all categories."""
        columns = [self.numbers[atom] for atom in term.numerics]
        if len(columns) < 2:
            return columns[0] if columns else None
        return math.prod(columns[1:], start=columns[0].astype(float))

    def groups(self, grouping: Grouping) -> Array:
        return cross([self.factors[name] for name in grouping])[0]

    def labels(self, grouping: Grouping, rows: Array) -> list[tuple[str, ...]]:
        """The groups of these rows, by name."""
        factors = [self.factors[name] for name in grouping]
        return list(zip(*(map(label, each.levels[each.codes[rows]].tolist()) for each in factors), strict=True))

    def labelled_groups(self, grouping: Grouping) -> tuple[Array, list[tuple[str, ...]]]:
        """Each row's group, and the groups' labels, which mean the same in every chunk."""
        factors = [self.factors[name] for name in grouping]
        codes, cells = cross(factors)
        labels = ([each.labels[code] for code in cells[:, i].tolist()] for i, each in enumerate(factors))
        return codes, list(zip(*labels, strict=True))

    def row_name(self, row: int) -> str:
        if self.first_row is None:
            return "one row"
        return f"row {self.first_row + 1 + (row if self.rows is None else int(self.rows[row]))}"

    def take(self, keep: Array, losses: Losses) -> "Sample":
        rows = np.flatnonzero(keep)
        numbers = {atom: values[rows] for atom, values in self.numbers.items()}
        factors = {name: factor.take(rows) for name, factor in self.factors.items()}
        return Sample(
            self.spec, numbers, factors, rows if self.rows is None else self.rows[rows], losses, self.first_row
        )


def _check_size(table: Table, atom: Atom, values: Array) -> None:
    if len(huge := np.flatnonzero(np.abs(values) > LARGEST)):
        value = values[huge[0]]
        if np.isinf(value) and not atom.steps:
            raise table.bad_value(
                "infinite_value", atom.column, huge[0], "the value is infinite. Correct it, or mark it missing."
            )
        problem = f"{quote(atom)} is {value:.3g}, beyond the {LARGEST:g} that can be handled. Rescale the column."
        raise table.bad_value("value_out_of_range", atom.column, huge[0], problem)


def _check_weights(table: Table, spec: Specification, weights: Array) -> None:
    name = str(spec.weights)
    if len(bad := np.flatnonzero(weights < 0)):
        raise table.bad_value("negative_weight", name, bad[0], "the weight is negative. Weights must be zero or more.")
    if spec.frequency and len(bad := np.flatnonzero((weights % 1 > 0) | (weights > 1e12))):
        problem = "frequency weights are whole numbers up to 1e12. Use weight_type `analytic` for other weights."
        raise table.bad_value("fractional_weight", name, bad[0], problem)


def complete_rows(table: Table, spec: Specification) -> Sample:
    table.load(spec.columns)
    raw = {name: table.numbers(name) for name in dict.fromkeys(atom.column for atom in spec.numerics)}
    numbers = {atom: atom.transform(raw[atom.column]) if atom.steps else raw[atom.column] for atom in spec.numerics}
    if spec.weights is not None:
        numbers[Atom(spec.weights)] = raw[spec.weights].astype(float, copy=False)
    factors = {name: table.factor(name) for name in spec.factors}
    absent = np.zeros(len(table), dtype=bool)
    missing, undefined = Counter[str](), Counter[str]()
    for name, factor in factors.items():
        if lacking := int(np.count_nonzero(gaps := factor.codes < 0)):
            absent |= gaps
            missing[name] = lacking
    with np.errstate(over="ignore", invalid="ignore"):
        doubtful = [
            atom for atom, values in numbers.items() if values.dtype == float and not values @ values < LARGEST**2
        ]
    unusable = np.zeros(len(table), dtype=bool)
    for atom in doubtful:
        _check_size(table, Atom(atom.column), raw[atom.column].astype(float, copy=False))
        _check_size(table, atom, numbers[atom])
        gaps, lost = np.isnan(raw[atom.column]), np.isnan(numbers[atom])
        absent |= gaps
        unusable |= lost
        missing[atom.column], undefined[str(atom)] = int(gaps.sum()), int((lost & ~gaps).sum())
    unusable |= absent
    losses = Losses(int(np.count_nonzero(unusable)), missing=+missing, undefined=+undefined)
    sample = Sample(spec, numbers, factors, None, losses, table.first_row)
    if sample.weights is not None:
        _check_weights(table, spec, sample.weights)
        unusable |= sample.weights == 0
        losses = replace(losses, zero_weight=int(unusable.sum()) - losses.incomplete)
    return sample.take(~unusable, losses) if losses.total else sample


def without_singletons(sample: Sample) -> Sample:
    """Drop rows alone in a level of an effect, again and again, since each drop can leave another alone."""
    if not (sample.spec.drop_singletons and sample.spec.roles.absorb and len(sample)):
        return sample
    effects = [sample.groups(grouping) for grouping in sample.spec.roles.absorb]
    copies = sample.weights if sample.spec.frequency else None
    sizes = [np.bincount(codes, copies) for codes in effects]
    if not any((size == 1).any() for size in sizes):
        return sample
    # The sum of a level's remaining row numbers names its last row, so a long chain costs no rescans.
    numbers = np.arange(len(sample))
    remaining = [np.bincount(codes, numbers).astype(np.int64) for codes in effects]
    keep = np.ones(len(sample), dtype=bool)
    touched = [np.arange(len(size)) for size in sizes]
    while True:
        alone = [rows[levels[size[levels] == 1]] for size, rows, levels in zip(sizes, remaining, touched, strict=True)]
        if not len(leaving := np.unique(np.concatenate(alone))):
            return sample.take(keep, replace(sample.losses, singletons=sample.losses.singletons + int((~keep).sum())))
        keep[leaving] = False
        touched = [codes[leaving] for codes in effects]
        for size, rows, levels in zip(sizes, remaining, touched, strict=True):
            np.subtract.at(size, levels, 1)
            np.subtract.at(rows, levels, leaving)


def _in_lone_levels(sample: Sample, codes: Array) -> Array:
    """Whether each level lies in one row, or in one cluster."""
    lone = np.bincount(codes, sample.weights if sample.spec.frequency else None) == 1
    for clusters in map(sample.groups, sample.spec.covariance.clusters):
        home = np.empty(len(lone), dtype=clusters.dtype)
        home[codes] = clusters
        lone |= np.bincount(codes, home[codes] != clusters) == 0
    return lone


def without_lone_levels(sample: Sample) -> Sample:
    """Drop singletons, and the judges who saw one case or one cluster, until none is left.

    Only an instrument with many levels besides loses them. Otherwise the diagnosis refuses a verdict.
    """
    sample, dropped = without_singletons(sample), dict[str, tuple[int, int]]()
    terms, settled = [term for term in sample.spec.roles.instruments if not term.numerics], 0
    while len(sample) and settled < len(terms):
        term = terms[settled]
        codes = sample.groups(tuple(atom.column for atom in term.atoms))
        lone = _in_lone_levels(sample, codes)
        levels, rows = int(lone.sum()), int(lone[codes].sum())
        if not levels or len(lone) - levels <= MANY or 2 * rows > len(sample):
            settled += 1
            continue
        before = dropped.get(str(term), (0, 0))
        dropped[str(term)] = before[0] + levels, before[1] + rows
        losses = replace(sample.losses, lone_levels=tuple((name, *counts) for name, counts in dropped.items()))
        sample, settled = without_singletons(sample.take(~lone[codes], losses)), 0
    return sample


def require_rows(rows: int, losses: Losses) -> None:
    if not rows:
        causes = " ".join(note.message for note in losses.notes())
        raise InvalidInput("too_few_rows", f"No usable rows are left. {causes or 'Send data with rows.'}", "/data")
