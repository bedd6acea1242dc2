"""The `xtset` or `tsset` that a .dta file was saved with.

Stata keeps it among the dataset's "characteristics", which ReadStat does not pass on. The layouts are those of Stata's
`help dta`, for format 108 and later.
"""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from weakiv.tables.clock import Clock

_FIRST_WITH_TSSET, _FIRST_WITH_LONG_NAMES, _FIRST_WITH_LONG_FORMATS = 108, 110, 114
_FIRST_TAGGED, _FIRST_IN_UNICODE = 117, 118
_OLD_HEADER, _VARIABLE_LABEL = 109, 81
_LONGEST_TAGGED_HEADER = 1024
_PLACE_IN_THE_MAP = 8
_LONGEST_READ = 512
"""Of a characteristic. Those that matter hold three names, and a note may be far longer."""
_HEXADECIMAL = re.compile(r"(\+[0-9a-f]\.[0-9a-f]{1,13})X(\+0[0-2][0-9a-f])", re.IGNORECASE)


def read_xtset(path: Path, version: int, names: list[str]) -> Clock:
    """Without the columns that were dropped before the file was saved."""
    if version < _FIRST_WITH_TSSET:
        return Clock()
    with path.open("rb") as file:
        stored = _of_the_dataset(file, version)
    if "_TStvar" in stored:
        time, panel = stored.get("_TStvar"), stored.get("_TSpanel")
    else:  # `xtset` with no time sets only `iis`, as the commands `iis` and `tis` did before it
        time, panel = stored.get("tis"), stored.get("iis")
    return Clock(time, (panel,) if panel else (), _step(stored.get("_TSdelta", "")), is_statas=True).among(names)


def _step(delta: str) -> int:
    """Stata writes it in its %21x format, in which 5 is `+1.4000000000000X+002`."""
    found = _HEXADECIMAL.fullmatch(delta)
    if found is None:
        return 1
    return max(1, round(float.fromhex(f"{found[1]}p{int(found[2], 16)}")))


def _name_width(version: int) -> int:
    if version >= _FIRST_IN_UNICODE:
        return 129
    return 33 if version >= _FIRST_WITH_LONG_NAMES else 9


def _text(field: bytes) -> str:
    raw = field.partition(b"\0")[0]
    try:
        return raw.decode().strip()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace").strip()


def _of_the_dataset(file: BinaryIO, version: int) -> dict[str, str]:
    """Each characteristic has an owner, which is a column or `_dta`, then its name, and then its text."""
    width = _name_width(version)
    found = {}
    for record in _tagged_records(file) if version >= _FIRST_TAGGED else _expansion_fields(file, version):
        owner, name, text = _text(record[:width]), _text(record[width : 2 * width]), _text(record[2 * width :])
        if owner == "_dta" and text:
            found[name] = text
    return found


def _start_of_record(file: BinaryIO, length_format: str) -> bytes:
    """Reads a length, and moves past that many bytes."""
    (length,) = struct.unpack(length_format, file.read(struct.calcsize(length_format)))
    end = file.tell() + length
    start = file.read(min(length, _LONGEST_READ))
    file.seek(end)
    return start


def _tagged_records(file: BinaryIO) -> Iterator[bytes]:
    header = file.read(_LONGEST_TAGGED_HEADER)
    order = ">" if b"<byteorder>MSF" in header else "<"
    offsets = header.partition(b"</header><map>")[2]
    file.seek(struct.unpack_from(f"{order}Q", offsets, 8 * _PLACE_IN_THE_MAP)[0])
    if file.read(len(b"<characteristics>")) != b"<characteristics>":
        return
    while file.read(len(b"<ch>")) == b"<ch>":
        yield _start_of_record(file, f"{order}I")
        file.read(len(b"</ch>"))


def _expansion_fields(file: BinaryIO, version: int) -> Iterator[bytes]:
    """They follow each column's type, name, place in the sort order, display format, value label and own label."""
    header = file.read(_OLD_HEADER)
    order = ">" if header[1] == 1 else "<"
    (columns,) = struct.unpack_from(f"{order}H", header, 4)
    display_format = 49 if version >= _FIRST_WITH_LONG_FORMATS else 12
    per_column = 1 + _name_width(version) + 2 + display_format + _name_width(version) + _VARIABLE_LABEL
    file.seek(_OLD_HEADER + columns * per_column + 2)  # the sort order ends in a zero of two bytes
    while file.read(1) == b"\1":
        yield _start_of_record(file, order + ("I" if version >= _FIRST_WITH_LONG_NAMES else "H"))
