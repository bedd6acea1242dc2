"""A report as plain strings. Each format escapes all of them; none is ever markup."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from weakiv.errors import visible
from weakiv.notes import Note
from weakiv.schemas.rows import EstimateRow, InferenceRow, WeakInstrumentRow

# A field's name in a note. A caller's own text is always inside single quotes.
_FIELD = re.compile(r"(?<![\w'])`([a-z][a-z_0-9.]*)`(?![\w'])")
FIGURES = re.compile(r"(?:[-+0-9.,e%∞∪()\[\] ](?<!\]\())+")
"""A cell of numbers or intervals, which no format takes for markup."""
Column = tuple[str, Sequence[str | None]]


@dataclass(frozen=True)
class Table:
    key: str
    title: str
    header: list[str]
    rows: list[list[str]]
    labels: int
    """How many leading columns hold names and not numbers."""
    remark: str = ""


@dataclass(frozen=True)
class Report:
    headline: str
    summary: str
    sample: str
    tables: list[Table]
    notes: list[Note]
    methods: str


def marked_up(text: str, escape: Callable[[str], str], code: Callable[[str], str]) -> str:
    """Running text, with the names of fields set as code."""
    return "".join(code(part) if i % 2 else escape(part) for i, part in enumerate(_FIELD.split(visible(text))))


def heading(name: str) -> str:
    return name if name.startswith("tF") else name[:1].upper() + name[1:]


def each_of(values: Sequence[float | None], write: Callable[[float], str]) -> list[str | None]:
    return [None if value is None else write(value) for value in values]


def p_figure(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def use(rows: Sequence[EstimateRow | InferenceRow | WeakInstrumentRow], chosen: str = "recommended") -> Column:
    def cell(row: EstimateRow | InferenceRow | WeakInstrumentRow) -> str | None:
        if row.recommended:
            return chosen
        if row.valid is False:
            return f"set aside: {row.caution}" if row.caution else "set aside"
        return None

    return "Use", list(map(cell, rows))


def tabulate(key: str, title: str, labels: list[Column], figures: list[Column], remark: str = "") -> Table:
    """Columns with nothing in them are left out."""
    labels, figures = ([column for column in part if any(column[1])] for part in (labels, figures))
    cells = zip(*(values for _, values in labels + figures), strict=True)
    rows = [[visible(cell or "", 60) for cell in row] for row in cells]
    return Table(key, title, [name for name, _ in labels + figures], rows, len(labels), remark)
