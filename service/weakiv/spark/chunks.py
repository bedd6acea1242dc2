"""A DataFrame as chunks. The executors run the local path's own functions, on Arrow batches."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import polars as pl
import pyarrow as pa
from pyspark.sql import types

from weakiv.errors import InvalidInput, pointer, quote
from weakiv.model.terms import Grouping, Specification
from weakiv.reduce.design.keys import ByKey, keyed, with_keys
from weakiv.reduce.design.sample import Sample, complete_rows
from weakiv.reduce.sources.source import T
from weakiv.reduce.streams.chunks import Chunks
from weakiv.spark.partitions import Batches, sorted_by_key, total, total_by_key, whole_keys
from weakiv.tables.frame import FrameTable


class _Chunk(FrameTable):
    def bad_value(self, code: str, name: str, row: int, problem: str) -> InvalidInput:
        """Spark's rows have no numbers."""
        return InvalidInput(code, f"Column {quote(name)}: {problem}", pointer("data", name))


@dataclass(frozen=True)
class Samples:
    """Reads batches whose first columns are the model's, in order."""

    spec: Specification
    is_grouped: bool = False
    filter: Callable[[Sample], Sample] | None = None

    def _read(self, batch: pa.RecordBatch) -> Sample:
        frame = pl.DataFrame(batch.select(range(len(self.spec.columns))))
        frame.columns = list(self.spec.columns)
        sample = replace(complete_rows(_Chunk(frame), self.spec), first_row=None)
        return with_keys(sample) if len(sample) else sample

    def mapped(self, function: Callable[[Sample], T], batches: Batches) -> Iterator[T]:
        samples = map(self._read, whole_keys(batches) if self.is_grouped else batches)
        return map(function, samples if self.filter is None else map(self.filter, samples))

    def with_key(self, grouping: Grouping, batches: Batches) -> Batches:
        """The complete rows, each with its group."""
        for batch in batches:
            if len(sample := self._read(batch)):
                codes, keys = keyed(sample, grouping)
                yield (batch if sample.rows is None else batch.take(sample.rows)).append_column(
                    "key", pa.array(keys[codes])
                )


@dataclass(frozen=True)
class SparkChunks(Chunks):
    """The driver's side: each pass is one job."""

    df: Any
    samples: Samples
    cached: Callable[[Any], Any]

    def total(self, function: Callable[[Sample], T | None]) -> T | None:
        return total(self.df, partial(self.samples.mapped, function))

    def by_key(self, function: Callable[[Sample], ByKey | None], summarise: Callable[[ByKey], T]) -> T | None:
        return total_by_key(self.df, partial(self.samples.mapped, function), summarise)

    def regrouped(self, grouping: Grouping, rows: int) -> "SparkChunks":
        schema = types.StructType([*self.df.schema, types.StructField("key", types.LongType())])
        df = sorted_by_key(self.df.mapInArrow(partial(self.samples.with_key, grouping), schema))
        return replace(self, df=self.cached(df), samples=replace(self.samples, is_grouped=True))

    def filtered(self, function: Callable[[Sample], Sample]) -> "SparkChunks":
        return replace(self, samples=replace(self.samples, filter=function))
