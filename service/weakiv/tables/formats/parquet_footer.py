"""The uncompressed size of a Parquet file's columns, from its footer, which polars does not expose.

The footer is a FileMetaData struct in Thrift's compact protocol (apache/parquet-format).
"""

import io
import os
from pathlib import Path
from typing import Any

_ROW_GROUPS, _COLUMNS, _META_DATA, _PATH, _UNCOMPRESSED_SIZE = 4, 1, 3, 3, 6
_TRUE, _FALSE, _BYTE, _DOUBLE, _BINARY, _LIST, _SET, _STRUCT = 1, 2, 3, 7, 8, 9, 10, 12
_INTEGERS = (4, 5, 6)


def _varint(stream: io.BytesIO) -> int:
    value = 0
    for shift in range(0, 70, 7):
        byte = stream.read(1)[0]
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
    return value


def _value(stream: io.BytesIO, kind: int) -> Any:
    if kind in _INTEGERS:
        zigzag = _varint(stream)
        return (zigzag >> 1) ^ -(zigzag & 1)
    if kind in (_TRUE, _FALSE, _BYTE):
        return stream.read(1)[0]
    if kind in (_DOUBLE, _BINARY):
        return stream.read(8 if kind == _DOUBLE else _varint(stream))
    if kind in (_LIST, _SET):
        length, item = divmod(stream.read(1)[0], 16)
        return [_value(stream, item) for _ in range(min(_varint(stream), 10**6) if length == 15 else length)]
    if kind != _STRUCT:
        raise ValueError("not a Parquet footer")
    fields, number = {}, 0
    while head := stream.read(1)[0]:
        step, item = divmod(head, 16)
        number = number + step if step else _value(stream, _INTEGERS[0])
        fields[number] = item == _TRUE if item in (_TRUE, _FALSE) else _value(stream, item)
    return fields


def expanded_size(path: Path, names: set[str] | None) -> int:
    with path.open("rb") as file:
        file.seek(-8, os.SEEK_END)
        length = int.from_bytes(file.read(4), "little")
        file.seek(-8 - length, os.SEEK_END)
        footer = _value(io.BytesIO(file.read(length)), _STRUCT)
    chunks = (column[_META_DATA] for group in footer.get(_ROW_GROUPS, ()) for column in group[_COLUMNS])
    return sum(abs(chunk[_UNCOMPRESSED_SIZE]) for chunk in chunks if names is None or chunk[_PATH][0].decode() in names)
