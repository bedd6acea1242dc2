"""What runs on the executors: the local path's own functions, on Arrow batches."""

from ast import literal_eval
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
import pyarrow as pa

from weakiv.errors import InvalidInput, pointer, quote
from weakiv.limits import Budget
from weakiv.model.terms import Grouping, Specification
from weakiv.numerics.linalg import Array
from weakiv.reduce.covariance.scores import Scorer, add_by_group
from weakiv.reduce.design.effects_hat import EffectsHat, Layer
from weakiv.reduce.design.layout import Layout, Survey, survey
from weakiv.reduce.design.matrix import Design
from weakiv.reduce.design.sample import Sample, complete_rows
from weakiv.reduce.sources.source import Summary, T
from weakiv.spark.partitions import Batches, matrix_of
from weakiv.tables.frame import FrameTable


class _Chunk(FrameTable):
    def bad_value(self, code: str, name: str, row: int, problem: str) -> InvalidInput:
        """Spark's rows have no numbers."""
        return InvalidInput(code, f"Column {quote(name)}: {problem}", pointer("data", name))


def _groups(sample: Sample, grouping: Grouping) -> tuple[Array, list[str]]:
    codes, cells = sample.labelled_groups(grouping)
    return codes, list(map(ascii, cells))


@dataclass(frozen=True)
class Samples:
    """Reads batches whose first columns are the model's, in order."""

    spec: Specification
    masses: dict[str, float] | None = None
    """The weight of every level of the effect, if they are few."""

    def _each(self, batches: Batches) -> Iterator[tuple[pa.RecordBatch, Sample]]:
        names = list(self.spec.columns)
        for batch in batches:
            frame = pl.DataFrame(batch.select(range(len(names))))
            frame.columns = names
            yield batch, replace(complete_rows(_Chunk(frame), self.spec), first_row=None)

    def surveys(self, batches: Batches) -> Iterator[Survey]:
        return (survey(sample, Budget()) for _, sample in self._each(batches))

    def with_keys(self, batches: Batches) -> Batches:
        """The complete rows, with how many copies each stands for, its level of the effect, and its clusters."""
        for batch, sample in self._each(batches):
            if len(sample):
                copies = sample.weights if self.spec.frequency else np.ones(len(sample))
                rows = (batch if sample.rows is None else batch.take(sample.rows)).append_column(
                    "copies", pa.array(copies)
                )
                for i, grouping in enumerate(self.spec.roles.absorb + self.spec.covariance.clusters):
                    codes, keys = _groups(sample, grouping)
                    rows = rows.append_column(f"cluster{i}" if i else "key", pa.array(keys).take(codes))
                yield rows

    def _hat(self, batch: pa.RecordBatch, mass: Array) -> EffectsHat:
        if self.masses is None:
            return EffectsHat(np.arange(len(mass)), mass, is_local=True)
        position = {key: i for i, key in enumerate(self.masses)}
        levels = np.array([position[key] for key in batch["key"].to_pylist()])
        return EffectsHat(levels, np.array(list(self.masses.values())))

    def designs(self, layout: Layout, batches: Batches) -> Iterator[Design]:
        """Net of the effect, once each row has been joined to its level's weight and sums."""
        for batch, sample in self._each(batches):
            if len(sample):
                design = Design(sample, layout)
                if "sums" in batch.schema.names:
                    sums = matrix_of(batch)
                    design.absorbed = [(Layer(np.arange(len(sample))), sums[:, 1:] / sums[:, :1])]
                    design.effects_hat = self._hat(batch, sums[:, 0])
                yield design


def level_sums(design: Design) -> tuple[list[str], Array]:
    codes, keys = _groups(design.sample, design.layout.spec.roles.absorb[0])
    return keys, np.column_stack((np.bincount(codes, design.weights), design.level_sums(Layer(codes))))


def cluster_sums(design: Design, scores: Scorer, grouping: Grouping) -> tuple[list[str], Array]:
    codes, keys = _groups(design.sample, grouping)
    sums = np.zeros((scores.size, len(keys)))
    add_by_group(design, scores, [(sums, codes)])
    return keys, sums.T


def summary(batch: pa.RecordBatch, summarise: Summary[T]) -> T:
    """The keys are our own `ascii` of tuples of strings, which `literal_eval` reads back and never runs."""
    return summarise(lambda at: list(map(literal_eval, batch["key"].take(at).to_pylist())), matrix_of(batch).T)
