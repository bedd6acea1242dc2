"""Open a file by its content, whatever it is called."""

import gzip
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, cast

from weakiv.errors import InvalidInput, UnsupportedMedia
from weakiv.limits import Budget
from weakiv.schemas.model import FileOptions
from weakiv.tables import text
from weakiv.tables.formats.known import DELIMITED, FORMATS, JSON, WHAT_TO_SEND, Format
from weakiv.tables.frame import LOCALLY, FileTable, Reader, reading
from weakiv.tables.table import Table

_JSON = re.compile(rb'\s*(\{\s*["}]|\[\s*[{\]\[])')
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"%PDF": "a PDF",
    b"BZh9": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"\x1f\x8b": "gzipped twice",
    b"$FL2": "an SPSS file",
    b"RDX": "an R workspace",
}


def _binary_format(head: bytes) -> Format | None:
    for magic, what in _REFUSED.items():
        if head.startswith(magic) and (b"\0" in head or not head.isascii() or magic == b"%PDF"):
            raise UnsupportedMedia("unsupported_file", f"The file is {what}. {WHAT_TO_SEND}", "/file")
    return next((each for each in FORMATS if each.matches(head)), None)


def _inflate(opener: text.Opener, budget: Budget, into: IO[bytes] | None) -> None:
    size = 0
    with opener() as stream:
        while piece := stream.read(text.PIECE_BYTES):
            size += len(piece)
            budget.check("max_expanded_bytes", size, "The size of the file once unzipped", LOCALLY, "/file")
            budget.spend("unzipping the file", LOCALLY, work=30 * len(piece))
            if into is not None:
                into.write(piece)


def _refuse_unused(options: FileOptions, kind: str, used: tuple[str, ...]) -> None:
    for name in FileOptions.model_fields:
        if name not in (*used, "day_first") and getattr(options, name) not in (None, False):
            raise InvalidInput(
                "conflicting_fields", f"`file.{name}` does not apply to {kind}. Remove it.", f"/file/{name}"
            )


@contextmanager
def open_table(path: Path, options: FileOptions, budget: Budget, scratch: Path | None = None) -> Iterator[Table]:
    """Only the header is read here; columns are read when the model asks for them."""
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"

    def opener() -> IO[bytes]:
        return cast("IO[bytes]", gzip.open(path)) if zipped else path.open("rb")

    with TemporaryDirectory(prefix="weakiv-", dir=scratch) as folder:
        with reading("a gzip file"), opener() as stream:
            binary = _binary_format(stream.read(4096))
            if zipped and binary:
                with (Path(folder) / "table").open("wb") as copy:
                    _inflate(opener, budget, copy)
            elif zipped and budget.limits.max_expanded_bytes < 1100 * path.stat().st_size:  # the most deflate can do
                _inflate(opener, budget, None)
        with reading(binary.kind if binary else "text"):
            found = binary or (JSON if _JSON.match(text.head(opener, options.encoding)) else DELIMITED)
            _refuse_unused(options, found.kind, found.options)
            source = opener if binary is None else Path(folder) / "table" if zipped else path
            opened = found.load()(source, options, budget)
        table = FileTable(opened, budget) if isinstance(opened, Reader) else opened
        table.day_first = options.day_first
        yield table
