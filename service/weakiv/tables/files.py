"""Open a file by its content, whatever it is called."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

from weakiv.errors import InvalidInput, UnsupportedMedia
from weakiv.limits import Budget
from weakiv.notes import Note
from weakiv.schemas.model import FileOptions
from weakiv.tables import text
from weakiv.tables.formats import archive
from weakiv.tables.formats.known import DELIMITED, FORMATS, JSON, PARQUET, WHAT_TO_SEND, WORKBOOK, Format
from weakiv.tables.frame import FileTable, Reader, reading
from weakiv.tables.table import Table

_JSON = re.compile(rb'\s*(?:(?:```|//)[^\n]*\n\s*){0,5}(\{\s*["}]|\[\s*[{\]\[])')
_REFUSED = {
    b"%PDF": "a PDF",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"\x1f\x8b": "compressed twice",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!": "a RAR archive",
    b"FEA1": "in Feather's first format",
    b"PARE": "encrypted Parquet",
    b"\x89HDF": "HDF5",
    b"SQLite format": "an SQLite database",
}


def _binary_format(head: bytes) -> Format | None:
    for magic, what in _REFUSED.items():
        if head.startswith(magic) and (b"\0" in head or not head.isascii() or magic == b"%PDF"):
            raise UnsupportedMedia("unsupported_file", f"The file is {what}. {WHAT_TO_SEND}", "/file")
    return next((each for each in FORMATS if each.matches(head)), None)


def _refuse_unused(options: FileOptions, kind: str, used: tuple[str, ...]) -> None:
    for name in FileOptions.model_fields:
        if name not in (*used, "day_first") and getattr(options, name) not in (None, False):
            raise InvalidInput(
                "conflicting_fields", f"`file.{name}` does not apply to {kind}. Remove it.", f"/file/{name}"
            )


def _plain(path: Path) -> IO[bytes]:
    return path.open("rb")


def _head(opener: text.Opener) -> bytes:
    with opener() as stream:
        return stream.read(4096)


def _reader(path: Path, options: FileOptions, budget: Budget, folder: Path, may_unzip: bool = True) -> Reader:
    opener: text.Opener = partial(_plain, path)
    if decompress := archive.decompressor(_head(opener)):
        opener = partial(decompress, path)
    with reading("a compressed file"):
        head = _head(opener)
        binary = _binary_format(head)
        if decompress and binary:
            with (path := folder / f"inflated{may_unzip:d}").open("wb") as copy:
                archive.inflate(opener, budget, copy)
        elif decompress and budget.limits.max_expanded_bytes < 2**60:
            archive.inflate(opener, budget, None)
    with reading("a zip archive"):
        is_archive = binary is WORKBOOK and head.startswith(b"PK") and not archive.is_workbook(path)
        if is_archive and not may_unzip:
            raise UnsupportedMedia("unsupported_file", "The archive holds another. Send the inner one.", "/file")
        if is_archive:
            notes: list[Note] = []
            archive.extract(path, options.member, folder / "member", budget, notes)
    if is_archive:
        inner = _reader(folder / "member", options.model_copy(update={"member": None}), budget, folder, may_unzip=False)
        inner.notes[:0] = notes
        return inner
    with reading(binary.kind if binary else "text"):
        found = binary or (JSON if _JSON.match(text.head(opener, options.encoding)) else DELIMITED)
        _refuse_unused(options, found.kind, found.options)
        reader: Reader = found.load()(path if binary else opener, options, budget)
    return reader


@contextmanager
def open_table(path: Path, options: FileOptions, budget: Budget, scratch: Path | None = None) -> Iterator[Table]:
    """Only the header is read here; columns are read when the model asks for them. A folder holds Parquet parts."""
    with TemporaryDirectory(prefix="weakiv-", dir=scratch) as folder:
        if path.is_dir():
            _refuse_unused(options, PARQUET.kind, PARQUET.options)
            with reading("a folder of Parquet files"):
                reader = PARQUET.load()(path, options, budget)
        else:
            reader = _reader(path, options, budget, Path(folder))
        table = FileTable(reader, budget)
        table.day_first = options.day_first
        yield table
