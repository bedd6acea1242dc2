"""Split an upload into its file, written to disk, and its small text fields."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from python_multipart import MultipartParser
from python_multipart.multipart import parse_options_header

from weakiv.errors import InvalidInput, UnreadableInput, pointer, quote, suggest
from weakiv.limits import Budget

_MOST_PARTS = 8
_CURE = "Send it as curl -F does, and let the HTTP library set Content-Type."


@dataclass
class Upload:
    file: Path
    fields: dict[str, list[bytes]] = field(default_factory=dict)

    def texts(self, name: str) -> list[str]:
        """A form sends a field that was left blank, so an empty one counts as absent."""
        try:
            return [value.decode() for value in self.fields.get(name, ()) if value.strip()]
        except UnicodeDecodeError:
            raise UnreadableInput("bad_encoding", f"`{name}` is not UTF-8. Encode it so.", pointer(name)) from None


class _Parts:
    """The parser's callbacks. The name that the caller gave the file is never used."""

    def __init__(self, upload: Upload, sink: IO[bytes], known: tuple[str, ...], budget: Budget) -> None:
        self._upload, self._sink, self._known, self._budget = upload, sink, known, budget
        self._headers, self._value = bytearray(), bytearray()
        self.names: list[str] = []
        self.finished = False

    def header_piece(self, data: bytes, start: int, end: int) -> None:
        self._headers += data[start:end]
        if len(self._headers) > 2**14:
            raise ValueError("headers too long")

    def header_end(self) -> None:
        self._headers += b"\n"

    def headers_finished(self) -> None:
        label = b"content-disposition"
        line = next((line for line in bytes(self._headers).split(b"\n") if line.lower().startswith(label)), b"")
        name = parse_options_header(line[len(label) :])[1].get(b"name", b"").decode(errors="replace")
        if name not in self._known:
            cure = suggest(name, self._known) or f" The fields here are {', '.join(self._known)}."
            raise InvalidInput("unknown_field", f"Unknown form field {quote(name)}.{cure}", pointer(name))
        if (name in self.names and name != "cluster") or len(self.names) == _MOST_PARTS:
            raise InvalidInput("conflicting_fields", f"`{name}` is sent too many times. Send it once.", pointer(name))
        self.names.append(name)
        self._headers.clear()

    def data(self, data: bytes, start: int, end: int) -> None:
        if self.names[-1] == "file":
            self._sink.write(memoryview(data)[start:end])
        else:
            self._value += data[start:end]
            self._budget.check("max_body_bytes", len(self._value), "The size of a form field", "Send data as `file`.")

    def part_end(self) -> None:
        self._upload.fields.setdefault(self.names[-1], []).append(bytes(self._value))
        self._value.clear()

    def end(self) -> None:
        self.finished = True


def split(pieces: Iterable[bytes], content_type: str, folder: Path, known: tuple[str, ...], budget: Budget) -> Upload:
    upload = Upload(folder / "upload")
    with upload.file.open("wb") as sink:
        parts = _Parts(upload, sink, known, budget)
        try:
            parser = MultipartParser(
                parse_options_header(content_type)[1][b"boundary"],
                {
                    "on_header_field": parts.header_piece,
                    "on_header_value": parts.header_piece,
                    "on_header_end": parts.header_end,
                    "on_headers_finished": parts.headers_finished,
                    "on_part_data": parts.data,
                    "on_part_end": parts.part_end,
                    "on_end": parts.end,
                },
            )
            for piece in pieces:
                parser.write(piece)
        except (ValueError, LookupError, TypeError):
            parts.finished = False
    if not parts.finished:
        raise UnreadableInput("invalid_multipart", f"The body is not complete multipart/form-data. {_CURE}")
    if "file" not in parts.names:
        raise InvalidInput("missing_field", "The upload has no `file`. With curl, add -F file=@data.csv.", "/file")
    return upload
