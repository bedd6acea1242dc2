"""The uncompressed size of an Arrow IPC file or stream, from its framing, which polars does not expose.

The metadata are FlatBuffers tables (Message.fbs and File.fbs in apache/arrow), whose fields are found by number.
"""

import mmap
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

_DICTIONARY_BATCH, _RECORD_BATCH = 2, 3


@dataclass(frozen=True)
class _Table:
    data: mmap.mmap
    at: int

    def read(self, code: str, at: int) -> int:
        return int(struct.unpack_from(f"<{code}", self.data, at)[0])

    def field(self, number: int) -> int:
        """Where the field is stored, or 0 if it is absent."""
        index = self.at - self.read("i", self.at)
        offset = self.read("H", index + 4 + 2 * number) if 4 + 2 * number < self.read("H", index) else 0
        return offset and self.at + offset

    def scalar(self, number: int, code: str) -> int:
        return (at := self.field(number)) and self.read(code, at)

    def follow(self, at: int) -> "_Table":
        return _Table(self.data, at + self.read("I", at))

    def structs(self, number: int, size: int) -> range:
        if not self.field(number):
            return range(0)
        start = self.follow(self.field(number)).at
        return range(start + 4, start + 4 + size * self.read("I", start), size)


def _message(file: _Table, at: int) -> tuple[int, int]:
    """The size of the message's buffers once expanded, and where the next message starts."""
    at += 4 * (file.read("i", at) == -1)
    if not (length := file.read("I", at)):
        return 0, len(file.data)
    message, body = file.follow(at + 4), at + 4 + length
    kind, size = message.scalar(1, "B"), message.scalar(3, "Q")
    if kind not in (_DICTIONARY_BATCH, _RECORD_BATCH):
        return size, body + size
    batch = file.follow(message.field(2))
    if kind == _DICTIONARY_BATCH:
        batch = file.follow(batch.field(1))
    if not batch.field(3):  # not compressed
        return size, body + size
    starts = (body + file.read("Q", buffer) for buffer in batch.structs(2, 16) if file.read("Q", buffer + 8))
    return size + sum(max(file.read("q", start), 0) for start in starts), body + size


def _sizes(file: _Table) -> Iterator[int]:
    end = len(file.data)
    if file.data[:6] == b"ARROW1":
        footer = file.follow(end - 10 - file.read("I", end - 10))
        yield from (
            _message(file, file.read("Q", block))[0] for number in (2, 3) for block in footer.structs(number, 24)
        )
        return
    at = 0
    while at < end:
        size, at = _message(file, at)
        yield size


def expanded_size(path: Path) -> int:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        return sum(_sizes(_Table(data, 0)))


def is_big_endian(path: Path) -> bool:
    """The first field of the schema, which is a file's footer's second field, and a stream's first message."""
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        file, end = _Table(data, 0), len(data)
        if data[:6] == b"ARROW1":
            schema = file.follow(end - 10 - file.read("I", end - 10)).field(1)
        else:
            schema = file.follow(4 + 4 * (file.read("i", 0) == -1)).field(2)
        return bool(file.follow(schema).scalar(0, "H"))
