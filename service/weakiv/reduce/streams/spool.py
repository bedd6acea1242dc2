"""A file's chunks. They are parsed once, and kept as arrays in a temporary file for the later passes."""

import pickle
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import count, pairwise

import numpy as np

from weakiv.errors import Busy, quote
from weakiv.model.terms import Grouping, Specification
from weakiv.notes import Note
from weakiv.reduce.design.keys import ByKey, keyed, scrambled, with_keys
from weakiv.reduce.design.sample import Losses, Sample, complete_rows
from weakiv.reduce.sources.source import T
from weakiv.reduce.streams.chunks import Chunks
from weakiv.tables.table import Factor, Table

Progress = Callable[[int, int, int | None], None]
GROUPED_CELLS = 3_000_000


class _Spool:
    """It has no name on the disk, so nothing is left however the process ends."""

    def __init__(self) -> None:
        self._file, self._end = tempfile.TemporaryFile(), 0  # noqa: SIM115
        weakref.finalize(self, self._file.raw.close if hasattr(self._file, "raw") else self._file.close)

    def put(self, sample: Sample) -> int:
        factors = {name: replace(each, codes=each.codes.astype(np.int32)) for name, each in sample.factors.items()}
        start = self._file.seek(self._end)
        pickle.dump(replace(sample, factors=factors), self._file, pickle.HIGHEST_PROTOCOL)
        self._file.flush()
        self._end = self._file.tell()
        return start

    def get(self, start: int) -> Sample:
        """Only what `put` wrote is ever unpickled."""
        self._file.seek(start)
        sample: Sample = pickle.load(self._file)
        # Unpickled arrays have dtypes of their own, on which `np.add.at` is thirty times slower.
        numbers = {atom: values.view(values.dtype.type) for atom, values in sample.numbers.items()}
        factors = {name: replace(each, codes=each.codes.astype(np.intp)) for name, each in sample.factors.items()}
        return replace(sample, numbers=numbers, factors=factors)


def _joined(parts: list[Factor]) -> Factor:
    if len({each.levels.dtype for each in parts}) == 1 and parts[0].levels.dtype != object:
        return Factor.of_numbers(np.concatenate([each.levels[each.codes] for each in parts]))
    starts = np.cumsum([0, *map(len, parts)])
    positions = np.concatenate([each.codes + start for each, start in zip(parts, starts, strict=False)])
    return Factor.of_labels([label for each in parts for label in each.labels], positions)


def _stacked(parts: list[Sample]) -> Sample:
    numbers = {atom: np.concatenate([each.numbers[atom] for each in parts]) for atom in parts[0].numbers}
    factors = {name: _joined([each.factors[name] for each in parts]) for name in parts[0].factors}
    return with_keys(Sample(parts[0].spec, numbers, factors, None, Losses(), None))


class Spooled(Chunks):
    """`read` starts a pass each time it is called. Where there is no room to keep its chunks, each pass calls it."""

    def __init__(
        self,
        read: Callable[[], Iterable[Sample]],
        keep: bool = True,
        progress: Progress | None = None,
        passes: Iterator[int] | None = None,
    ) -> None:
        self._read, self._keep, self._progress, self._passes = read, keep, progress, passes or count(1)
        self._kept: tuple[_Spool, list[int]] | None = None
        self._rows: int | None = None

    @classmethod
    def of_tables(
        cls,
        tables: Callable[[], Iterable[Table]],
        spec: Specification,
        notes: list[Note],
        keep: bool = True,
        progress: Progress | None = None,
    ) -> "Spooled":
        def read() -> Iterator[Sample]:
            for table in tables():
                sample = complete_rows(table, spec)
                notes.extend(each for each in sample.notes if each not in notes)
                yield with_keys(sample) if len(sample) else sample

        return cls(read, keep, progress)

    def _keeping(self) -> Iterator[Sample]:
        spool, starts = None, []
        for sample in self._read():
            try:
                if self._keep:
                    starts.append((spool := spool or _Spool()).put(sample))
            except OSError:
                spool, self._keep = None, False
            yield sample
        if spool is not None:
            self._kept, self._read = (spool, starts), list  # lets go of the source, and of any spool behind it

    def _samples(self) -> Iterator[Sample]:
        number, rows = next(self._passes), 0
        for sample in map(self._kept[0].get, self._kept[1]) if self._kept else self._keeping():
            yield sample
            rows += len(sample) + sample.losses.total + sample.losses.filtered
            if self._progress:
                self._progress(number, rows, self._rows)
        self._rows = rows

    def total(self, function: Callable[[Sample], T | None]) -> T | None:
        total = None
        for part in map(function, self._samples()):
            total = part if total is None else total if part is None else total + part  # type: ignore[operator]
        return total

    def by_key(self, function: Callable[[Sample], ByKey | None], summarise: Callable[[ByKey], T]) -> T | None:
        return None if (total := self.total(function)) is None else summarise(total)

    def filtered(self, function: Callable[[Sample], Sample]) -> "Spooled":
        return Spooled(lambda: map(function, self._samples()), self._keep, self._progress, self._passes)

    def regrouped(self, grouping: Grouping, rows: int) -> "Spooled":
        """Each chunk is dealt into buckets by its groups' keys, and each bucket then becomes a chunk."""
        starts: dict[int, list[int]] = {}
        try:
            spool = _Spool()
            for sample in filter(len, self._samples()):
                buckets = min(1 + rows * (len(sample.numbers) + len(sample.factors)) // GROUPED_CELLS, 2**16 - 1)
                codes, keys = keyed(sample, grouping)
                bucket = (scrambled(keys) % np.uint64(buckets)).astype(np.uint16)[codes]
                order, edges = np.argsort(bucket, kind="stable"), np.cumsum(np.append(0, np.bincount(bucket)))
                for i, (start, stop) in enumerate(pairwise(edges.tolist())):
                    if stop > start:
                        part = replace(sample.take(order[start:stop], Losses()), rows=None)
                        starts.setdefault(i, []).append(spool.put(part))
        except OSError as failure:
            detail = (
                f"Sorting the rows by {quote('^'.join(grouping))} needs room in the temporary folder "
                f"({failure.strerror}). Free some, or point TMPDIR at a larger disk."
            )
            raise Busy("disk_full", detail) from None

        def read() -> Iterator[Sample]:
            return (_stacked(list(map(spool.get, starts[i]))) for i in sorted(starts))

        return Spooled(read, True, self._progress, self._passes)
