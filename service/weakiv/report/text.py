"""The report for a terminal."""

import textwrap

from weakiv.errors import visible
from weakiv.report.document import Report, Table

_WIDTH = 100
_ASCII = str.maketrans({"∞": "inf", "∪": "U", "²": "2"})


def _paragraph(text: str, first: str = "") -> str:
    indent = " " * len(first)
    return textwrap.fill(visible(text), _WIDTH, initial_indent=first, subsequent_indent=indent, break_on_hyphens=False)


def _table(table: Table) -> str:
    rows = [
        row[: table.labels] + [c.translate(_ASCII) for c in row[table.labels :]] for row in (table.header, *table.rows)
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    lines = [
        "  ".join(cell.ljust(widths[i]) if i < table.labels else cell.rjust(widths[i]) for i, cell in enumerate(row))
        for row in rows
    ]
    return "\n".join([table.title, *(f"  {line}".rstrip() for line in lines), _paragraph(table.remark, "  ")]).rstrip()


def write(report: Report) -> str:
    notes = [_paragraph(note.message, "  ! " if note.severity == "warning" else "  - ") for note in report.notes]
    blocks = [
        f"{report.headline}\n{'=' * len(report.headline)}",
        _paragraph(report.summary),
        _paragraph(report.sample),
        *map(_table, report.tables),
        "\n".join(["Notes", *notes]) if notes else "",
        "Methods\n" + _paragraph(report.methods, "  "),
    ]
    return "\n\n".join(filter(None, blocks)) + "\n"
