"""Containers: a .zip of files, and a file compressed with gzip, bzip2 or xz."""

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

from weakiv.errors import InvalidInput, UnsupportedMedia, quote, quote_some
from weakiv.limits import Budget
from weakiv.notes import Note, info
from weakiv.tables.formats.known import ENDINGS, WHAT_TO_SEND
from weakiv.tables.frame import LOCALLY
from weakiv.tables.text import PIECE_BYTES, Opener

_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_DOCUMENTATION = re.compile(r"(?i)read_?me|licen[cs]e|codebook|manifest")


def decompressor(head: bytes) -> Callable[..., Any] | None:
    return next((opener for magic, opener in _COMPRESSIONS.items() if re.match(magic, head)), None)


def inflate(opener: Opener, budget: Budget, into: IO[bytes] | None) -> None:
    size = 0
    with opener() as stream:
        while piece := stream.read(PIECE_BYTES):
            size += len(piece)
            budget.check("max_expanded_bytes", size, "The size of the file once unzipped", LOCALLY, "/file")
            budget.spend(
                "unzipping the file", LOCALLY, work=(30 if isinstance(stream, gzip.GzipFile) else 200) * len(piece)
            )
            if into is not None:
                into.write(piece)


def one_member(names: list[str], stated: str | None, what: str, notes: list[Note]) -> str:
    """The one that was named, whole or by its last part; or else the only one."""
    if not names:
        raise UnsupportedMedia("unsupported_file", f"The file holds no {what}. {WHAT_TO_SEND}", "/file")
    found = (
        names
        if stated is None
        else [n for n in names if n == stated] or [n for n in names if re.split("[/$]", n)[-1] == stated]
    )
    if len(found) != 1:
        problem = f"holds several {what}s" if stated is None else f"has no one {what} called {quote(stated)}"
        detail = f"The file {problem}. Set `file.member` to one of {quote_some(names, 12)}."
        raise InvalidInput("unknown_member", detail, "/file/member")
    if stated is None and found[0]:
        notes.append(info("member_chosen", f"Read {quote(found[0], 120)}, the only {what} in the file."))
    return found[0]


def is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        names = set(archive.namelist())
    if "xl/workbook.bin" in names:
        raise UnsupportedMedia("unsupported_file", "The file is a binary workbook. Save it as .xlsx.", "/file")
    return "xl/workbook.xml" in names or {"content.xml", "mimetype"} <= names


def extract(path: Path, stated: str | None, into: Path, budget: Budget, notes: list[Note]) -> None:
    """The member's own name is never used as a path."""
    with zipfile.ZipFile(path) as archive:
        files = {each.filename: PurePosixPath(each.filename) for each in archive.infolist() if not each.is_dir()}
        own = [
            name
            for name, each in files.items()
            if not any(part.startswith((".", "__MACOSX")) and part != ".." for part in each.parts)
        ]
        tables = [
            name
            for name in own
            if ENDINGS & {s.lower() for s in files[name].suffixes} and not _DOCUMENTATION.search(files[name].name)
        ]
        member = archive.getinfo(one_member(own if stated or not tables else tables, stated, "table", notes))
        if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            detail = "The archive has a password, or a compression other than deflate. Unzip it, and send the table."
            raise UnsupportedMedia("unsupported_file", detail, "/file")
        with into.open("wb") as copy:
            inflate(lambda: archive.open(member), budget, copy)
