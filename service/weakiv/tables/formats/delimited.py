"""CSV and its relatives. Tidy stretches go to polars whole; untidy ones are read line by line."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice

import polars as pl

from weakiv.errors import InvalidInput, UnreadableInput, quote
from weakiv.limits import Budget
from weakiv.schemas.model import FileOptions
from weakiv.tables import text
from weakiv.tables.cells import CellStyle, marks_shown, type_shown
from weakiv.tables.formats.tidy import TidyParser, count
from weakiv.tables.frame import LOCALLY, Reader
from weakiv.tables.header import (
    HEAD_ROWS,
    annotation_rows,
    column_names,
    filled,
    find_header,
    footer_length,
    without_hash,
)

_DECLARED = re.compile(rb'"?sep=([\t,;|])"?[\t,;|]*\n')
_HEAD_BYTES = 2**18

_DELIMITERS = "\t;|,"
_QUOTED, _NO_DELIMITERS = re.compile(r'(?<![^\s;|,])"[^"\n]*"'), str.maketrans("", "", _DELIMITERS)


def _rows(lines: str, delimiter: str) -> "csv.Reader":  # type: ignore[name-defined]
    return csv.reader(io.StringIO(lines, newline="\n"), delimiter=delimiter, skipinitialspace=True)


def _usual_width(rows: list[list[str]]) -> tuple[int, float]:
    """The commonest number of fields, and the share of rows that have it."""
    widths = Counter(len(row) for row in rows if filled(row))
    width = max(widths, key=lambda each: (widths[each], each), default=0)
    return width, widths[width] / max(widths.total(), 1)


def _head_rows(head: str, delimiter: str) -> list[list[str]]:
    rows: list[list[str]] = []
    with suppress(csv.Error):  # a quote that this delimiter never closes
        rows.extend(islice(_rows(head, delimiter), HEAD_ROWS))
    return rows


def _fits_exactly(head: str, delimiter: str) -> bool:
    """Whether it gives the first line and all the others the same number of fields."""
    rows = [row for row in _head_rows(head, delimiter) if filled(row)]
    return len(rows) > 1 and len(rows[0]) > 1 and len(set(map(len, rows))) == 1


def _sniff(head: str) -> str:
    """The first delimiter that splits the lines evenly. The comma is last, since numbers and names contain it."""
    head = _QUOTED.sub(lambda found: found[0].translate(_NO_DELIMITERS), head)
    if exact := [delimiter for delimiter in _DELIMITERS if _fits_exactly(head, delimiter)]:
        return exact[0]
    evenness = {}  # with a title, a footer or short rows, the most even one serves
    for delimiter in _DELIMITERS:
        rows = _head_rows(head, delimiter)
        width, share = _usual_width(rows)
        evenness[delimiter] = sum(len(row) > 1 for row in rows) / max(len(rows), 1) + share if width > 1 else 0
        # The names hold the true delimiter, and no decimal comma.
        named = next((row for row in rows if len(row) >= width - 1 and len(row) > 1), [])
        evenness[delimiter] *= (
            1 if any(c.isalpha() for cell in named for c in cell) and abs(len(named) - width) < 2 else 0.6
        )
    best = max(evenness.values())
    spaced = _head_rows(head, " ")
    if best < 1.3 and _usual_width(spaced)[0] > 2 and _usual_width(spaced)[1] > 0.95:
        return " "
    return next(each for each, score in evenness.items() if score >= 0.8 * best) if best else " "


class DelimitedReader(Reader):
    kind = "delimited text"
    streams = True

    def __init__(self, opener: text.Opener, options: FileOptions, budget: Budget) -> None:
        self.notes = []
        self._opener, self._options, self._budget = opener, options, budget
        head = next(text.pieces(opener, options.encoding, self.notes, _HEAD_BYTES))
        budget.check(
            "max_expanded_bytes", 100 * head.find(b"\n"), "A hundred times the first line", "Check the line endings."
        )
        declared = _DECLARED.match(head)
        lines = head[declared.end() if declared else 0 :].decode()
        self._delimiter = options.delimiter or (declared[1].decode() if declared else _sniff(lines))
        rows: list[list[str]] = [[]] * bool(declared) + _head_rows(lines, self._delimiter)
        header = find_header(rows, options.header_row, self.notes)
        reader = _rows(head.decode(), self._delimiter)
        first = header + 1 + annotation_rows(rows[header + 1 :], self.notes)
        self._header_lines = max(reader.line_num for _ in islice(reader, first))
        self.names = column_names(
            self._aligned(without_hash(rows[header], _usual_width(rows[first:])[0]), rows[first:])
        )
        self._guess = (
            ""
            if options.delimiter
            else f" The delimiter was taken to be {quote(self._delimiter)}; `file.delimiter` sets another."
        )
        self.hint = self._guess * any(mark in name for name in self.names for mark in "\t;|,:~^")
        shown = marks_shown(islice(chain.from_iterable(rows[first:]), 4000))
        self.style = CellStyle(options.decimal, options.missing, shown, point_is_usual=self._delimiter != ";")
        self._first_rows = rows[first:]

    def declared_type(self, name: str) -> pl.DataType | None:
        at = self.names.index(name)
        return type_shown([row[at] for row in self._first_rows if len(row) > at])

    @staticmethod
    def _aligned(header: list[str], body: list[list[str]]) -> list[str]:
        """R's write.table gives the row names no header field; other programs end each line with a delimiter."""
        width, _ = _usual_width(body)
        usual = [row for row in body if len(row) == width]
        if width == len(header) + 1 and any(row[-1].strip() for row in usual):
            if len({row[0] for row in usual}) == len(usual) and len(usual) == sum(map(bool, map(filled, body))):
                return ["", *header]
        elif width < len(header) and not filled(header[width:]):
            return header[:width]
        return header

    def _ragged(self, line: int, fields: int) -> InvalidInput:
        cure = "Quote cells that contain the delimiter."
        if fields < len(self.names):
            cure = "Correct the line, or set `file.fill_short_rows` if its last cells are just empty."
        return InvalidInput(
            "ragged_row",
            f"Line {line:,} has {fields} fields and the header has {len(self.names)}. {cure}{self._guess}",
            "/file",
        )

    def _line_by_line(self, piece: bytes, first_line: int, positions: dict[str, int]) -> pl.DataFrame:
        self._budget.spend("reading the file", LOCALLY, work=1000 * len(piece))
        width, reader = len(self.names), _rows(piece.decode(), self._delimiter)
        columns: dict[str, list[str]] = {name: [] for name in positions}
        try:
            for row in reader:
                if not "".join(row).strip():
                    continue
                if len(row) != width:
                    if filled(row[width:]) or (len(row) < width and not self._options.fill_short_rows):
                        raise self._ragged(first_line + reader.line_num, len(row))
                    row.extend([""] * (width - len(row)))
                if any(cell.count("\n") and cell.count(self._delimiter) >= 2 * (width - 1) for cell in row):
                    raise csv.Error
                for name, position in positions.items():
                    columns[name].append(row[position])
        except csv.Error:
            detail = (
                f"A quote opened at or before line {first_line + reader.line_num:,} swallows later lines. Close it."
            )
            raise UnreadableInput("unclosed_quote", detail, "/file") from None
        return pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String))

    def _without_footer(self, piece: bytes) -> bytes:
        lines = piece[:-1].rsplit(b"\n", 30)[-30:]
        rows = [
            (_head_rows(line.decode(), self._delimiter) or [[]])[0] if line.count(b'"') % 2 == 0 else ["0"]
            for line in lines
        ]
        length = footer_length(rows, len(self.names), self.notes)
        return piece[: len(piece) - sum(len(line) + 1 for line in lines[len(lines) - length :])]

    def _body(self) -> Iterator[bytes]:
        source = text.pieces(self._opener, self._options.encoding, self.notes)
        piece = next(source).split(b"\n", self._header_lines)[-1]
        for following in source:
            yield piece
            piece = following
        yield self._without_footer(piece)

    def frames(self, names: list[str]) -> Iterator[pl.DataFrame]:
        return self.frames_with_numbers(names, ())

    def frames_with_numbers(self, names: list[str], numbers: Iterable[str]) -> Iterator[pl.DataFrame]:
        positions = dict(sorted(((name, self.names.index(name)) for name in names), key=lambda item: item[1]))
        line, parser = self._header_lines, TidyParser(self._delimiter, len(self.names), positions, self.style, numbers)
        for piece in self._body():
            self._budget.spend("reading the file", LOCALLY, work=100 * len(piece), memory=40 * len(piece))
            lines = count(piece, "\n")
            frame = parser.frame(piece, lines) if piece and self._delimiter != " " else None
            yield self._line_by_line(piece, line, positions) if frame is None else frame
            line += lines
