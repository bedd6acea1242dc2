"""R's serialisation, in the XDR form that `saveRDS` and `save` write (R Internals, section 1.8).

Only vectors are kept. Code and environments are stepped over, and nothing is run. Every length is checked against
the bytes that are left, so a small file cannot ask for much memory.
"""

import math
import mmap
import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

SYMBOL, LOGICAL, INTEGER, REAL, STRINGS, LIST = 1, 10, 13, 14, 16, 19
_PAIRLIST, _ENVIRONMENT, _CHARACTERS, _BYTECODE, _POINTER, _WEAK, _S4 = 2, 4, 9, 21, 22, 23, 25
_LINKED = (_PAIRLIST, 3, 5, 6, 17)
_LANGUAGE_IN_CODE = (_PAIRLIST, 6, 239, 240)
_ALTREP, _REPEAT, _DEFINITION, _NIL, _REFERENCE = 238, 243, 244, 254, 255
_BARE, _NAMED_ENVIRONMENTS = (241, 242, 250, 251, 252, 253, _NIL), (247, 248, 249)
_ITEMS = {LOGICAL: ">i4", INTEGER: ">i4", REAL: ">f8", 15: ">c16", 24: "u1"}
_LATIN_1 = 1 << 14
_MOST_DEPTH = 150


@dataclass
class Value:
    kind: int
    length: int = 0
    read: Callable[[], Any] = lambda: None
    """A vector's numbers or strings, a list's values, a pairlist's (tag, value) pairs, or a symbol's name."""
    attributes: dict[str, "Value"] = field(default_factory=dict)

    def strings(self, attribute: str) -> list[str | None]:
        found = self.attributes.get(attribute)
        return found.read() if found is not None and found.kind == STRINGS else []


def _held(kind: int, content: Any, length: int = 0) -> Value:
    return Value(kind, length, lambda: content)


class Unserialiser:
    def __init__(self, data: bytes | mmap.mmap, at: int, spend: Callable[[int], None]) -> None:
        """`at` is just after the line `X`. `spend` is told of items before they are read."""
        self._data, self._at, self._spend = data, at, spend
        self._references: list[Value] = []
        version, _, _ = (self._integer() for _ in range(3))
        if version not in (2, 3):
            raise ValueError("unknown version")
        if version == 3:
            self._skip(self._integer())

    def _skip(self, size: int) -> int:
        if not 0 <= size <= len(self._data) - self._at:
            raise ValueError("cut short")
        self._at += size
        return self._at - size

    def _integer(self) -> int:
        return int(struct.unpack_from(">i", self._data, self._skip(4))[0])

    def _length(self, least_bytes: int) -> int:
        length = self._integer()
        if length == -1:
            length = int(struct.unpack_from(">q", self._data, self._skip(8))[0])
        if not 0 <= length * least_bytes <= len(self._data) - self._at:
            raise ValueError("cut short")
        return length

    def _texts(self, at: int, count: int, keep: bool) -> tuple[list[str | None], int]:
        self._spend(count)
        data, texts, head = self._data, list[str | None](), struct.Struct(">ii").unpack_from
        for _ in range(count):
            flags, size = head(data, at)
            if flags & 0xFF != _CHARACTERS or not -1 <= size <= len(data) - at - 8:
                raise ValueError("not a string")
            at += 8 + max(size, 0)
            if keep:
                texts.append(None if size < 0 else _decoded(data[at - size : at], flags))
        return texts, at

    def _pairs(self, flags: int, depth: int) -> Value:
        """Linked cells, walked in a loop since they can be many."""
        kind, pairs = flags & 0xFF, []
        while flags & 0xFF in _LINKED:
            if flags & 0x200:
                self.value(depth)
            tag = self.value(depth) if flags & 0x400 else None
            pairs.append((tag.read() if tag is not None and tag.kind == SYMBOL else "", self.value(depth)))
            flags = self._integer()
        if (last := self._item(flags, depth)).kind != _NIL:
            pairs.append(("", last))
        return _held(kind, pairs)

    def _code(self, depth: int) -> None:
        self.value(depth)
        for _ in range(self._length(4)):
            if depth > _MOST_DEPTH:
                raise ValueError("too deep")
            if (kind := self._integer()) == _BYTECODE:
                self._code(depth + 1)
            else:
                self._language(kind, depth + 1)

    def _language(self, kind: int, depth: int) -> None:
        while kind in (*_LANGUAGE_IN_CODE, _DEFINITION):
            if kind == _DEFINITION:
                _, kind = self._integer(), self._integer()
            for _ in range(1 + (kind in (239, 240))):
                self.value(depth)
            self._language(self._integer(), depth + 1)
            kind = self._integer()
        _ = self._integer() if kind == _REPEAT else self.value(depth)

    def _alternative(self, depth: int) -> Value:
        """R stores sequences, and vectors that it knows to be sorted or converted, in short forms."""
        info, state, attributes = (self.value(depth) for _ in range(3))
        name, found = str(info.read()[0][1].read()), Value(0)
        if name.startswith("compact_"):
            count, start, step = state.read().tolist()
            found = Value(REAL, int(count), lambda: start + step * np.arange(int(count)))
        elif name.startswith("wrap_") or name == "deferred_string":
            inner = state.read()[0] if state.kind == LIST else state.read()[0][1]
            found = Value(inner.kind, inner.length, inner.read)
            if name == "deferred_string":
                found = Value(
                    STRINGS,
                    inner.length,
                    lambda: [None if math.isnan(v) or v == -(2**31) else f"{v:.15g}" for v in inner.read().tolist()],
                )
        found.attributes = dict(attributes.read() or ())
        return found

    def _body(self, kind: int, depth: int) -> Value:
        if kind in _ITEMS:
            dtype = np.dtype(_ITEMS[kind])
            count = self._length(dtype.itemsize)
            start = self._skip(count * dtype.itemsize)
            stop = self._at
            return Value(
                kind, count, lambda: np.frombuffer(self._data[start:stop], dtype).astype(dtype.newbyteorder("="))
            )
        if kind == STRINGS:
            count, start = self._length(8), self._at
            self._at = self._texts(start, count, keep=False)[1]
            return Value(kind, count, lambda: self._texts(start, count, keep=True)[0])
        if kind in (LIST, 20):
            items = [self.value(depth) for _ in range(self._length(4))]
            return _held(kind, items, len(items))
        if kind == _CHARACTERS:
            (text,), self._at = self._texts(self._at - 4, 1, keep=True)
            return _held(kind, text)
        if kind in (_POINTER, _WEAK):
            self._references.append(Value(kind))
            for _ in range(2 * (kind == _POINTER)):
                self.value(depth)
        elif kind in (7, 8):  # the name of a built-in function
            self._skip(self._integer())
        elif kind == _BYTECODE:
            self._integer()
            self._code(depth)
        elif kind != _S4:
            raise ValueError("unknown type")
        return Value(kind)

    def _item(self, flags: int, depth: int) -> Value:
        kind = flags & 0xFF
        self._spend(5)
        if depth > _MOST_DEPTH:
            raise ValueError("too deep")
        if kind in _BARE:
            return Value(kind)
        if kind == _REFERENCE:
            return self._references[(flags >> 8 or self._integer()) - 1]
        if kind in _LINKED:
            return self._pairs(flags, depth + 1)
        if kind == _ALTREP:
            return self._alternative(depth + 1)
        if kind not in (SYMBOL, _ENVIRONMENT, *_NAMED_ENVIRONMENTS):
            found = self._body(kind, depth + 1)
            found.attributes = dict(self.value(depth + 1).read() or ()) if flags & 0x200 else {}
            return found
        self._references.append(found := Value(kind))
        if kind == SYMBOL:
            found.read = self.value(depth + 1).read
            return found
        self._integer()
        for _ in range(4 if kind == _ENVIRONMENT else self._length(4)):
            self.value(depth + 1)
        return found

    def value(self, depth: int = 0) -> Value:
        return self._item(self._integer(), depth)


def _decoded(text: bytes, flags: int) -> str:
    try:
        return text.decode("latin-1" if flags & _LATIN_1 else "utf-8")
    except UnicodeDecodeError:
        return text.decode("latin-1")
