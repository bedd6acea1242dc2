"""Rows that are read again for each pass, so that memory does not grow with their number."""

from collections.abc import Callable, Iterator
from functools import reduce
from operator import add

import numpy as np

from weakiv.limits import Budget
from weakiv.model.terms import Atom, Grouping, Specification, Term
from weakiv.numerics.linalg import Array
from weakiv.reduce.covariance.kinds import KINDS
from weakiv.reduce.covariance.scores import (
    Meat,
    Scorer,
    add_by_group,
    outer_sum,
    robust_meat_of,
)
from weakiv.reduce.design.layout import Cell, Survey, lay_out, survey, term_cells
from weakiv.reduce.design.matrix import Design
from weakiv.reduce.design.sample import Sample, complete_rows
from weakiv.reduce.sources.source import Source
from weakiv.tables.table import Table


def can_be_chunked(spec: Specification) -> bool:
    return not spec.roles.absorb and KINDS[spec.covariance.kind].streams


def labelled_groups(sample: Sample, grouping: Grouping) -> tuple[Array, list[Cell]]:
    """Each row's group, and the groups' labels, which mean the same in every chunk."""
    return term_cells(sample, Term(tuple(Atom(name, categorical=True) for name in grouping)))


class _ClusterSums:
    def __init__(self, size: int, grouping: Grouping) -> None:
        self._grouping, self._sums = grouping, np.zeros((size, 1024))
        self._positions: dict[Cell, int] = {}

    def target(self, sample: Sample) -> tuple[Array, Array]:
        """The sums, with room for this chunk's new clusters, and each row's place in them."""
        codes, cells = labelled_groups(sample, self._grouping)
        found = np.array([self._positions.setdefault(cell, len(self._positions)) for cell in cells], dtype=np.intp)
        if len(self._positions) > self._sums.shape[1]:
            self._sums = np.pad(self._sums, ((0, 0), (0, len(self._positions))))
        return self._sums, found[codes]

    def meat(self) -> Meat:
        return Meat(outer_sum(self._sums), len(self._positions))


class Chunked(Source):
    """`chunks` starts a new pass over the table each time it is called, and yields at least one chunk."""

    def __init__(self, chunks: Callable[[], Iterator[Table]], spec: Specification, budget: Budget) -> None:
        notes = {}

        def look(table: Table) -> Survey:
            seen = survey(complete_rows(table, spec), budget)
            notes.update(dict.fromkeys(table.notes))
            return seen

        super().__init__(lay_out(spec, reduce(add, map(look, chunks())), budget), budget)
        self.notes += notes
        self._chunks = chunks

    def _designs(self) -> Iterator[Design]:
        return (Design(complete_rows(table, self.layout.spec), self.layout) for table in self._chunks())

    def gram(self, transform: Array | None) -> Array:
        return np.asarray(sum(design.gram(transform) for design in self._designs()))

    def row_meat(self, scores: Scorer) -> Array:
        return np.asarray(sum(robust_meat_of(design, scores) for design in self._designs()))

    def group_meats(self, scores: Scorer, groupings: list[Grouping]) -> list[Meat]:
        totals = [_ClusterSums(scores.size, grouping) for grouping in groupings]
        for design in self._designs():
            add_by_group(design, scores, [sums.target(design.sample) for sums in totals])
        return [sums.meat() for sums in totals]
