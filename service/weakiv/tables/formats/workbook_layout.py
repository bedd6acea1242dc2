"""What a zipped workbook would expand to, checked before it is read; and what its reader does not tell."""

import re
import zipfile
from pathlib import Path
from xml.parsers import expat

from weakiv.limits import Budget
from weakiv.notes import Note, warning

Merge = tuple[tuple[int, int], tuple[int, int]]
"""The first and the last cell, as (row, column) from zero."""
AS_CSV = "Save the sheet as CSV."
CELL_BYTES = 80

_CELL_COLUMN = re.compile(rb"""\sr=["']([A-Za-z]+)[0-9]""")
_CELL_ROW = re.compile(rb"""\sr=["'][A-Za-z]*([0-9]{1,12})""")
_ERROR_CELL = re.compile(rb"<(?:v|text:p)>(#(?:DIV/0!|VALUE!|REF!|NUM!|NULL!|NAME\?))</")


def admit_area(rows: int, columns: int, budget: Budget) -> None:
    budget.check("max_expanded_bytes", 32 * rows * columns, "The size of the area that a sheet spans", AS_CSV, "/file")
    budget.spend("the sheet's cells", AS_CSV, memory=CELL_BYTES * rows * columns)


class _OpenDocument:
    """Walks content.xml. Rows and cells may say that they repeat, so a few bytes can imply a vast sheet."""

    def __init__(self, budget: Budget) -> None:
        self.merges: dict[str, list[Merge]] = {}
        self._budget, self._own = budget, list[Merge]()
        self._row = self._next_row = self._column = self._widest = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        def number(name: str) -> int:
            return max(int(attributes.get(f"table:number-{name}", "1")[:15]), 1)

        if tag == "table:table":
            self._own, self._next_row, self._widest = self.merges.setdefault(attributes.get("table:name", ""), []), 0, 0
        elif tag == "table:table-row":
            self._row, self._next_row, self._column = self._next_row, self._next_row + number("rows-repeated"), 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            last = self._row + number("rows-spanned") - 1, self._column + number("columns-spanned") - 1
            if last != (self._row, self._column):
                self._own.append(((self._row, self._column), last))
            self._column += number("columns-repeated")
            if any(name.startswith("office:") or name == "table:formula" for name in attributes):
                self._widest = max(self._widest, self._column)
                admit_area(self._next_row, self._widest, self._budget)


def admit(path: Path, budget: Budget, notes: list[Note]) -> dict[str, list[Merge]]:
    """The reader inflates a sheet and fills the rectangle that its cells span. Returns an .ods file's merged cells."""
    document = _OpenDocument(budget)
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        budget.check("max_expanded_bytes", size, "The size of the workbook once unzipped", AS_CSV, "/file")
        budget.spend("the workbook", AS_CSV, work=1500 * size, memory=3 * size)
        for member in archive.infolist():
            rows, widest, tail, parser = 0, b"A", b"", expat.ParserCreate()
            parser.StartElementHandler = document.start
            with archive.open(member) as stream:  # reading it through also checks the stated size
                while piece := stream.read(2**22):
                    if member.filename == "content.xml":
                        parser.Parse(piece)
                    piece, tail = tail + piece, piece[-40:]
                    if error := _ERROR_CELL.search(piece):
                        message = f"The workbook has error cells such as {error[1].decode()}, which count as missing."
                        notes.append(warning("error_cells", message))
                    rows = max([rows, *map(int, set(_CELL_ROW.findall(piece)))])
                    widest = max(
                        [widest, *set(_CELL_COLUMN.findall(piece))], key=lambda name: (len(name), name.upper())
                    )
            admit_area(rows, sum((letter - 64) * 26**i for i, letter in enumerate(widest.upper()[:8][::-1])), budget)
    return document.merges
