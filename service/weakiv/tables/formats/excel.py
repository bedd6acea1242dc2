"""Excel workbooks (.xlsx)."""

import math
import re
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

import fastexcel
import polars as pl

from weakiv.errors import InvalidInput, UnsupportedMedia, quote, quote_some
from weakiv.limits import Budget
from weakiv.notes import Note, info, warning
from weakiv.schemas.model import FileOptions
from weakiv.tables.cells import CellStyle
from weakiv.tables.formats.known import WHAT_TO_SEND
from weakiv.tables.frame import Reader
from weakiv.tables.header import HEAD_ROWS, column_names, filled, find_header, footer_length

_CELL_COLUMN = re.compile(rb"""\sr=["']([A-Za-z]+)[0-9]""")
_CELL_ROW = re.compile(rb"""\sr=["'][A-Za-z]*([0-9]{1,12})""")
_ERROR_CELL = re.compile(rb"<v>(#(?:DIV/0!|VALUE!|REF!|NUM!|NULL!|NAME\?))</v>")
_AS_CSV = "Save the sheet as CSV."


def _admit(path: Path, budget: Budget, notes: list[Note]) -> None:
    """The reader inflates a sheet and fills the rectangle that its cells span, so check both first."""
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise UnsupportedMedia(
                "unsupported_file", f"The file is a zip archive but no workbook. {WHAT_TO_SEND}", "/file"
            )
        size = sum(member.file_size for member in archive.infolist())
        budget.check("max_expanded_bytes", size, "The size of the workbook once unzipped", _AS_CSV, "/file")
        budget.spend("the workbook", _AS_CSV, work=1500 * size, memory=3 * size)
        for member in archive.infolist():
            rows, widest, tail = 0, b"A", b""
            with archive.open(member) as stream:  # reading it through also checks the stated size
                while piece := stream.read(2**22):
                    piece, tail = tail + piece, piece[-40:]
                    if error := _ERROR_CELL.search(piece):
                        message = f"The workbook has error cells such as {error[1].decode()}, which count as missing."
                        notes.append(warning("error_cells", message))
                    rows = max([rows, *map(int, set(_CELL_ROW.findall(piece)))])
                    widest = max(
                        [widest, *set(_CELL_COLUMN.findall(piece))], key=lambda name: (len(name), name.upper())
                    )
            columns = sum((letter - 64) * 26**i for i, letter in enumerate(widest.upper()[:8][::-1]))
            budget.check(
                "max_expanded_bytes", 32 * rows * columns, "The size of the area that a sheet spans", _AS_CSV, "/file"
            )


def _rows(frame: pl.DataFrame) -> list[list[str]]:
    return [list(row) for row in frame.fill_null("").iter_rows()]


def _without_a_mark(value: float | None) -> str | None:
    """1.234 as 1234e-3, which means the same whichever decimal mark the text cells around it have."""
    if value is None or not math.isfinite(value):
        return None
    sign, digits, exponent = Decimal(repr(value)).as_tuple()
    return str(int(value)) if value.is_integer() else f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"


class ExcelReader(Reader):
    kind = "an Excel workbook"

    def __init__(self, path: Path, options: FileOptions, budget: Budget) -> None:
        self.notes, self._decimal = [], options.decimal
        _admit(path, budget, self.notes)
        self._book = fastexcel.read_excel(path.read_bytes())
        self._sheet, self._text = self._choose_sheet(options.sheet)
        head = _rows(self._text.head(HEAD_ROWS))
        self._header = find_header(head, options.header_row, self.notes)
        self.names = column_names(head[self._header])
        self.style = CellStyle(options.decimal, options.missing)

    def _load(self, sheet: str, dtype: "fastexcel.DType", columns: list[int] | None = None) -> pl.DataFrame:
        return self._book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype, use_columns=columns).to_polars()

    def _choose_sheet(self, stated: str | None) -> tuple[str, pl.DataFrame]:
        sheets = self._book.sheet_names
        if stated is not None and stated not in sheets:
            raise InvalidInput(
                "unknown_sheet", f"There is no sheet {quote(stated)}, only {quote_some(sheets)}.", "/file/sheet"
            )
        for name in sheets if stated is None else [stated]:
            frame = self._load(name, "string")
            if sum(filled(row) > 2 for row in _rows(frame.head(HEAD_ROWS))) > 3:
                break
        if stated is None and len(sheets) > 1:
            self.notes.append(info("sheet_chosen", f"Read the sheet {quote(name)}. `file.sheet` chooses another."))
        return name, frame

    def frames(self, names: list[str]) -> Iterator[pl.DataFrame]:
        text = self._text[self._header + 1 :]
        content = text.select(pl.any_horizontal(pl.all().str.strip_chars() != "").fill_null(False)).to_series()
        text = text.filter(content)
        length = text.height - footer_length(_rows(text.tail(30)), len(self.names), self.notes)
        # Numbers lose digits when read as text, so number cells are read again as numbers.
        numbers = self._load(self._sheet, "float")[self._header + 1 :].filter(content)
        columns = {}
        for name in names:
            cells, values = (frame.to_series(self.names.index(name))[:length] for frame in (text, numbers))
            is_number = (cells.cast(pl.Float64, strict=False).is_not_null() & values.is_not_null()).fill_null(False)
            written = values.cast(pl.String)
            if self._decimal == "," or cells.str.contains("[0-9],[0-9]").any():
                written = pl.Series(map(_without_a_mark, values), dtype=pl.String)
            columns[name] = written.zip_with(is_number, cells)
        yield pl.DataFrame(columns)
