"""A stream as a source: each sum that the reduction asks for is one pass."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, cast

import numpy as np

from weakiv.limits import Budget
from weakiv.model.terms import Grouping, Specification
from weakiv.numerics.linalg import Array
from weakiv.reduce.covariance.kinds import KINDS
from weakiv.reduce.covariance.scores import Scorer, add_by_group
from weakiv.reduce.design.keys import ByKey, UnitKeys, keyed
from weakiv.reduce.design.layout import Layout, Survey, lay_out, survey
from weakiv.reduce.design.matrix import Design
from weakiv.reduce.design.sample import Losses, Sample, require_rows
from weakiv.reduce.sources.source import Source, Summary, T, Timeline
from weakiv.reduce.streams.census import StreamedCensus
from weakiv.reduce.streams.chunks import Chunks, Each
from weakiv.reduce.streams.levels import Homes, Levels, Sketch, settle
from weakiv.reduce.units.partition import Census, Partition
from weakiv.reduce.units.stacks import Frame
from weakiv.tables.table import Factor

if TYPE_CHECKING:
    from weakiv.reduce.streams.absorption import Absorber


def obstacle(spec: Specification) -> tuple[str, str] | None:
    """What in a model needs its rows in memory, and the field that asks for it."""
    if not KINDS[spec.covariance.kind].streams:
        return f"the {spec.covariance.kind} covariance", "/covariance/type"
    if spec.covariance.adjustment != "hc1":
        return f"the adjustment {spec.covariance.adjustment}", "/covariance/adjustment"
    if spec.needs_whole_table:
        return "means of columns, a factor's codes or row numbers", "/model"
    return ("lags or absorbed slopes", "/model") if spec.has_lags or spec.roles.slopes else None


def _first_look(spec: Specification, budget: Budget, sample: Sample) -> Each:
    """The survey, each effect's size, and the periods' labels."""
    if not len(sample):
        return Each((survey(sample, budget), None, None))
    sketches, labels = Each(Sketch.of(sample, grouping) for grouping in spec.roles.absorb), None
    if (time := spec.covariance.time) is not None:
        labels = ByKey.of(keyed(sample, (time,))[1], np.array(sample.factors[time].labels, dtype=object), np.minimum)
    return Each((survey(sample, budget), sketches, labels))


@dataclass(frozen=True)
class _OnDesigns:
    """What is sent to wherever the chunks are. It holds no source."""

    layout: Layout
    absorber: "Absorber | None"

    def run(self, function: Callable[[Design], T], sample: Sample) -> T | None:
        if not len(sample):
            return None
        design = Design(sample, self.layout)
        if self.absorber is not None:
            self.absorber.apply(design)
        return function(design)


def _group_sums(scores: Scorer, grouping: Grouping, design: Design) -> ByKey:
    codes, keys = keyed(design.sample, grouping)
    sums = np.zeros((scores.size, len(keys)))
    add_by_group(design, scores, [(sums, codes)])
    return ByKey.of(keys, sums.T)


def _summary(summarise: Summary[T], sums: ByKey) -> T:
    return summarise(lambda at: sums.keys[at].tolist(), sums.values.T)


def _summary_of_whole_groups(scores: Scorer, grouping: Grouping, summarise: Summary[T], design: Design) -> T:
    return _summary(summarise, _group_sums(scores, grouping, design))


def _main_homes(levels: Levels, units: UnitKeys, sample: Sample) -> Homes | None:
    return levels.homes(sample, levels.main, units) if len(sample) else None


class Streamed(Source):
    def __init__(self, chunks: Chunks, spec: Specification, budget: Budget, day_first: bool | None = None) -> None:
        self.chunks, self._levels = chunks, None
        seen, sketches, self._periods = self._look(spec, budget, Losses())
        if spec.roles.absorb:
            self.chunks, self._levels, rows = settle(
                chunks, spec.roles.absorb, sketches, seen.rows, spec.drop_singletons
            )
            if rows < seen.rows:
                require_rows(rows, losses := replace(seen.losses, singletons=seen.rows - rows))
                seen, _, self._periods = self._look(spec, budget, losses)
                seen = replace(seen, losses=losses)
        super().__init__(lay_out(spec, seen, budget), budget, day_first)
        self._designs = _OnDesigns(self.layout, None)
        if self._levels is not None:
            from weakiv.reduce.streams.absorption import absorb  # loads scipy's graph routines

            absorber, counted, self.squares_before_absorbing = absorb(self.chunks, self.layout, self._levels)
            self._designs = _OnDesigns(self.layout, absorber)
            self.record_effects(*counted)

    def _look(self, spec: Specification, budget: Budget, if_empty: Losses) -> tuple[Survey, list[Sketch], ByKey]:
        seen, sketches, labels = self.chunks.total(partial(_first_look, spec, budget)) or (None, None, None)
        require_rows(seen.rows if seen else 0, seen.losses if seen else if_empty)
        return cast("tuple[Survey, list[Sketch], ByKey]", (seen, sketches, labels))

    def total(self, function: Callable[[Design], T]) -> T:
        return cast(T, self.chunks.total(partial(self._designs.run, function)))

    def _over(self, scores: Scorer, grouping: Grouping, summarise: Summary[T]) -> T:
        levels = self._levels
        if levels and levels.is_local and set(levels.groupings[levels.main]) <= set(grouping):
            return self.total(partial(_summary_of_whole_groups, scores, grouping, summarise))
        sums = partial(self._designs.run, partial(_group_sums, scores, grouping))
        return cast(T, self.chunks.by_key(sums, partial(_summary, summarise)))

    def over_groups(self, scores: Scorer, groupings: list[Grouping], summarise: Summary[T]) -> list[T]:
        return [self._over(scores, grouping, summarise) for grouping in groupings]

    def census(self, frame: Frame) -> Census:
        return StreamedCensus(frame, self, self.unit_keys, self.splits_main_effect)

    @cached_property
    def _slots(self) -> tuple[Array, Array]:
        """The distinct periods, and which of them each label is."""
        time = Factor.of_labels(self._periods.values.tolist(), np.arange(len(self._periods.keys)))
        return np.unique(self.periods_of(time)[time.codes], return_inverse=True)

    @property
    def timeline(self) -> Timeline:
        return Timeline(self._slots[0], np.zeros_like(self._slots[0]))

    def period_sums(self, scores: Scorer) -> Array:
        sums = self.total(partial(_group_sums, scores, (str(self.covariance.time),)))
        return ByKey.of(self._slots[1], sums.values).values.T

    def unit_keys(self, partition: Partition) -> UnitKeys:
        if partition.of_group is None:
            return UnitKeys(partition.grouping)
        return UnitKeys(partition.grouping, ByKey(self._periods.keys, partition.of_group[self._slots[1]]))

    def splits_main_effect(self, units: UnitKeys) -> bool:
        levels = self._levels
        if levels is None or (units.table is None and set(units.grouping) <= set(levels.groupings[levels.main])):
            return False
        return not cast(Homes, self.chunks.total(partial(_main_homes, levels, units))).is_nested
