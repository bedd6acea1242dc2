"""Text in any encoding and with any line ending, as UTF-8 with plain newlines, a piece at a time."""

import codecs
from collections.abc import Callable, Iterator
from typing import IO

from weakiv.errors import InvalidInput, UnreadableInput, UnsupportedMedia, quote
from weakiv.notes import Note, info
from weakiv.tables.formats.known import WHAT_TO_SEND

Opener = Callable[[], IO[bytes]]
PIECE_BYTES = 4 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# From the escapes of bytes that are not UTF-8 to Windows-1252, with its five unassigned bytes kept distinct.
_WESTERN = {0xDC00 + i: bytes([i]).decode("cp1252", "ignore") or chr(i) for i in range(128, 256)}
_NOT_CHARSETS = ("unicode-escape", "raw-unicode-escape", "idna", "punycode", "undefined", "utf-7")


def known_encoding(stated: str) -> str:
    try:
        name = codecs.lookup(stated).name
        if name in _NOT_CHARSETS:
            raise LookupError(name)
        b"    ".decode(name, "ignore")
    except (LookupError, ValueError):
        detail = f"{quote(stated)} is not a known text encoding. Try utf-8, cp1252 or cp1251."
        raise InvalidInput("unknown_encoding", detail, "/file/encoding") from None
    return name


def _encoding(head: bytes, stated: str | None) -> str | None:
    """None means UTF-8, or failing that the Western code page."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if stated is not None:
        return known_encoding(stated)
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    if even + odd > len(head) / 50 or (even + odd and any(byte < 9 for byte in head.replace(b"\0", b""))):
        raise UnsupportedMedia(
            "unsupported_file",
            f"The file is in no known format, and its NUL bytes show it is not text. {WHAT_TO_SEND}",
            "/file",
        )
    return None


def _raw_pieces(opener: Opener, stated: str | None, size: int) -> Iterator[bytes]:
    with opener() as stream:
        piece = stream.read(size)
        encoding = _encoding(piece[:4096], stated)
        decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
        try:
            while piece:
                yield decoder.decode(piece).encode() if decoder else piece
                piece = stream.read(size)
            if decoder:
                decoder.decode(b"", final=True)
        except UnicodeError:
            detail = f"The file is not valid {encoding} text. Set `file.encoding`, or save it as UTF-8."
            raise UnreadableInput("bad_encoding", detail, "/file/encoding") from None


def _cut(text: bytes) -> int:
    """The end of the last line that does not end inside quotes."""
    end = last = text.rfind(b"\n") + 1
    if b'"' not in text:
        return end
    open_quotes = text.count(b'"', 0, end)
    for _ in range(1000):
        if open_quotes % 2 == 0 and end:
            return end
        if not end:
            break
        previous = text.rfind(b"\n", 0, end - 1) + 1
        open_quotes, end = open_quotes - text.count(b'"', previous, end), previous
    return last  # a stray quote, not a quoted line break


def _as_utf8(text: bytes, notes: list[Note]) -> bytes:
    try:
        if not text.isascii():
            text.decode()
    except UnicodeDecodeError:
        message = "Bytes that are not UTF-8 were read as Windows-1252. If names look wrong, set `file.encoding`."
        notes.append(info("encoding_assumed", message))
        # Byte by byte, so that a word is the same category in a file pasted together from both encodings.
        text = text.decode(errors="surrogateescape").translate(_WESTERN).encode()
    return text.removeprefix(codecs.BOM_UTF8).replace(b"\0", b"")  # fixed-width exports pad with NULs


def pieces(opener: Opener, encoding: str | None, notes: list[Note], size: int = PIECE_BYTES) -> Iterator[bytes]:
    """Whole lines. A short last piece joins the one before, so that a footer stays whole."""
    held, waiting = b"", b""
    for piece in _raw_pieces(opener, encoding, size):
        if waiting and len(piece) >= size // 8:
            end = _cut(waiting)
            if end:
                yield _as_utf8(waiting[:end], notes)
            waiting = waiting[end:]
        # A CR at the very end may be the first half of a CRLF.
        joined = held + piece
        body = joined.rstrip(b"\r")
        held = joined[len(body) :][:2]
        waiting += (
            body.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in body else body
        )
    yield _as_utf8(waiting.rstrip(b"\x1a\n") + b"\n", notes)


def head(opener: Opener, encoding: str | None) -> bytes:
    """The first few thousand characters."""
    return next(_raw_pieces(opener, encoding, 4096), b"").removeprefix(codecs.BOM_UTF8)
