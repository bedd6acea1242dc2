"""Run a function on every chunk of a DataFrame, and add up what it returns: in all, or by key."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from operator import add
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from weakiv.errors import WeakIVError
from weakiv.reduce.design.keys import ByKey

T = TypeVar("T")
Batches = Iterator[Any]


def total(df: Any, parts: Callable[[Batches], Iterable[T | None]]) -> T | None:
    """The sum of the parts of all partitions, or None if there are none. Each partition sends one value."""

    def run(batches: Batches) -> Batches:
        result: Any = None
        try:
            with np.errstate(all="ignore"):
                for part in parts(batches):
                    result = part if result is None else result if part is None else result + part
        except WeakIVError as refusal:  # raised here, Spark would retry it and bury it in a Java trace
            result = refusal
        yield pa.record_batch({"value": pa.array([pickle.dumps(result)], pa.binary())})

    results = [pickle.loads(row.value) for row in df.mapInArrow(run, "value binary").collect()]
    for result in results:
        if isinstance(result, WeakIVError):
            raise result
    found = [result for result in results if result is not None]
    return reduce(add, found) if found else None


def _keyed(sums: ByKey) -> Any:
    offsets = pa.array(np.arange(len(sums.keys) + 1) * sums.values.shape[1], pa.int32())
    return pa.record_batch({"key": sums.keys, "sums": pa.ListArray.from_arrays(offsets, sums.values.ravel())})


def _unkeyed(batch: Any) -> ByKey:
    return ByKey.of(batch["key"].to_numpy(), batch["sums"].flatten().to_numpy().reshape(batch.num_rows, -1))


def whole_keys(batches: Batches) -> Batches:
    """From batches sorted by `key`, in which a key may go on from one to the next, to batches in which none does."""
    waiting: list[Any] = []
    for batch in (each for each in batches if each.num_rows):
        keys = batch["key"].to_numpy()
        if last := int(np.searchsorted(keys, keys[-1])):
            yield pa.concat_batches([*waiting, batch.slice(0, last)])
            waiting = []
        elif waiting and waiting[-1]["key"][0].as_py() != keys[0]:
            yield pa.concat_batches(waiting)
            waiting = []
        waiting.append(batch.slice(last))
    if waiting:
        yield pa.concat_batches(waiting)


def sorted_by_key(df: Any) -> Any:
    return df.repartition("key").sortWithinPartitions("key")


def total_by_key(
    df: Any, parts: Callable[[Batches], Iterable[ByKey | None]], summarise: Callable[[ByKey], T]
) -> T | None:
    """No machine ever holds all the keys."""
    sums = df.mapInArrow(lambda batches: map(_keyed, filter(None, parts(batches))), "key long, sums array<double>")
    return total(sorted_by_key(sums), lambda batches: (summarise(_unkeyed(each)) for each in whole_keys(batches)))
