"""The report in GitHub's Markdown."""

import re

from weakiv.report.document import FIGURES, Report, Table, marked_up

# Markup, mathematics, and what turns into a link by itself.
_SPECIAL = re.compile(r"[\\`*_\[\]|#~$^@{}]|:(?=\S)|(?<=www)\.", re.IGNORECASE)
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})


def escape(text: str) -> str:
    return _SPECIAL.sub(r"\\\g<0>", text).translate(_ENTITIES)


def _prose(text: str) -> str:
    return marked_up(text, escape, lambda name: f"`{name}`")


def _table(table: Table) -> str:
    rule = [":--" if i < table.labels else "--:" for i in range(len(table.header))]
    body = [[cell if FIGURES.fullmatch(cell) else escape(cell) for cell in row] for row in table.rows]
    lines = "\n".join(f"| {' | '.join(row)} |" for row in (table.header, rule, *body))
    return f"## {escape(table.title)}\n\n{lines}\n\n{_prose(table.remark)}".rstrip()


def write(report: Report) -> str:
    notes = [f"- {'**Warning.** ' * (note.severity == 'warning')}{_prose(note.message)}" for note in report.notes]
    blocks = [
        f"# {report.headline}",
        _prose(report.summary),
        _prose(report.sample),
        *map(_table, report.tables),
        *["## Notes", "\n".join(notes)] * bool(notes),
        "## Methods",
        _prose(report.methods),
    ]
    return "\n\n".join(blocks) + "\n"
