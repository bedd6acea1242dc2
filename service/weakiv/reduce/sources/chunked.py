"""Rows that are read again for each pass, so that memory does not grow with their number."""

from collections.abc import Callable, Iterator
from functools import reduce
from operator import add

import numpy as np

from weakiv.limits import Budget
from weakiv.model.terms import Grouping, Specification
from weakiv.numerics.linalg import Array
from weakiv.reduce.covariance.kinds import KINDS
from weakiv.reduce.covariance.scores import (
    Scorer,
    add_by_group,
)
from weakiv.reduce.design.layout import Cell, Survey, lay_out, survey
from weakiv.reduce.design.matrix import Design
from weakiv.reduce.design.sample import Sample, complete_rows
from weakiv.reduce.sources.source import Source, Summary, T
from weakiv.tables.table import Table


def can_be_chunked(spec: Specification) -> bool:
    return (
        not (spec.roles.absorb or spec.roles.slopes or spec.has_lags)
        and KINDS[spec.covariance.kind].streams
        and spec.covariance.adjustment == "hc1"
    )


class _ClusterSums:
    def __init__(self, size: int, grouping: Grouping) -> None:
        self._grouping, self._sums = grouping, np.zeros((size, 1024))
        self._positions: dict[Cell, int] = {}

    def target(self, sample: Sample) -> tuple[Array, Array]:
        """The sums, with room for this chunk's new clusters, and each row's place in them."""
        codes, cells = sample.labelled_groups(self._grouping)
        found = np.array([self._positions.setdefault(cell, len(self._positions)) for cell in cells], dtype=np.intp)
        if len(self._positions) > self._sums.shape[1]:
            self._sums = np.pad(self._sums, ((0, 0), (0, len(self._positions))))
        return self._sums, found[codes]

    def summary(self, summarise: Summary[T]) -> T:
        names = list(self._positions)
        return summarise(lambda at: [names[i] for i in at.tolist()], self._sums[:, : len(names)])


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
        samples = (complete_rows(table, self.layout.spec) for table in self._chunks())
        return (Design(sample, self.layout) for sample in samples if len(sample))

    def total(self, function: Callable[[Design], T]) -> T:
        return reduce(add, map(function, self._designs()))

    def over_groups(self, scores: Scorer, groupings: list[Grouping], summarise: Summary[T]) -> list[T]:
        totals = [_ClusterSums(scores.size, grouping) for grouping in groupings]
        for design in self._designs():
            add_by_group(design, scores, [sums.target(design.sample) for sums in totals])
        return [sums.summary(summarise) for sums in totals]
