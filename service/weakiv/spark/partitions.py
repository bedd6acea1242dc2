"""Run a function on every chunk of a DataFrame, and add up what it returns: in all, or by key."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from operator import add
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from weakiv.errors import WeakIVError
from weakiv.numerics.linalg import Array

T = TypeVar("T")
Batches = Iterator[Any]


def total(df: Any, parts: Callable[[Batches], Iterable[T]]) -> T | None:
    """The sum of the parts of all partitions, or None if there are none. Each partition sends one value."""

    def run(batches: Batches) -> Batches:
        result: Any = None
        try:
            with np.errstate(all="ignore"):
                for part in parts(batches):
                    result = part if result is None else result + part
        except WeakIVError as refusal:  # raised here, Spark would retry it and bury it in a Java trace
            result = refusal
        yield pa.record_batch({"value": pa.array([pickle.dumps(result)], pa.binary())})

    results = [pickle.loads(row.value) for row in df.mapInArrow(run, "value binary").collect()]
    for result in results:
        if isinstance(result, WeakIVError):
            raise result
    found = [result for result in results if result is not None]
    return reduce(add, found) if found else None


def matrix_of(batch: Any) -> Array:
    """The column `sums`, with one row for each row of the batch."""
    return np.asarray(batch["sums"].flatten().to_numpy().reshape(batch.num_rows, -1))


def _keyed(keys: Any, sums: Array) -> Any:
    offsets = pa.array(np.arange(len(sums) + 1) * sums.shape[1], pa.int32())
    return pa.record_batch(
        {"key": pa.array(keys, pa.string()), "sums": pa.ListArray.from_arrays(offsets, sums.ravel())}
    )


def _merge_runs(batches: Batches) -> Batches:
    """Add the rows of each key, which arrive together. The last key may go on in the next batch."""
    keys, sums = np.empty(0, dtype=object), None
    for batch in batches:
        if not batch.num_rows:
            continue
        keys = np.concatenate((keys, batch["key"].to_numpy(zero_copy_only=False)))
        sums = matrix_of(batch) if sums is None else np.vstack((sums, matrix_of(batch)))
        starts = np.flatnonzero(np.concatenate(([True], keys[1:] != keys[:-1])))
        keys, sums = keys[starts], np.add.reduceat(sums, starts)
        if len(keys) > 1:
            yield _keyed(keys[:-1], sums[:-1])
        keys, sums = keys[-1:], sums[-1:]
    if sums is not None:
        yield _keyed(keys, sums)


def sums_by_key(df: Any, parts: Callable[[Batches], Iterable[tuple[list[str], Array]]]) -> Any:
    """A DataFrame of `key` and `sums`, one row to a key. No machine ever holds all the keys."""
    schema = "key string, sums array<double>"
    partial = df.mapInArrow(lambda batches: (_keyed(*part) for part in parts(batches)), schema)
    return partial.repartition("key").sortWithinPartitions("key").mapInArrow(_merge_runs, schema)
