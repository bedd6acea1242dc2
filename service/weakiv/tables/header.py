"""Find the table inside a sheet or a text file: under any title, and above any footer."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

from weakiv.errors import InvalidInput, UnreadableInput, quote
from weakiv.notes import Note, count, info, warning
from weakiv.tables.cells import looks_numeric, means_missing

Row = Sequence[str]
HEAD_ROWS = 250
_CODE, _CODES = re.compile(r"(\d(\.0)?)?"), re.compile(r"\s*(transform(ation)?|tcodes?|factors):?\s*$", re.IGNORECASE)
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|mean|average):?", re.IGNORECASE)


def has_digit(cell: str) -> bool:
    return any(map(str.isdecimal, cell[:100]))


def is_figure(cell: str) -> bool:
    """A number, or something like a date."""
    return cell.strip()[:1].isdecimal() or looks_numeric(cell)


def filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def without_hash(header: Row, width: int) -> list[str]:
    """numpy writes `# ` before the names, which under spaces is a field of its own."""
    first, *rest = header
    return rest if first == "#" and len(rest) == width else [first.removeprefix("# "), *rest]


def _is_annotation(row: Row, body: Sequence[Row]) -> bool:
    """Words where the column below has only numbers or dates: in the first cell, or in two others."""
    odd = [
        j
        for j, cell in enumerate(row)
        if cell.strip()
        and not has_digit(cell)
        and not means_missing(cell.strip())
        and any(j < len(each) and has_digit(each[j]) for each in body)
        and all(j >= len(each) or is_figure(each[j]) or means_missing(each[j].strip()) for each in body)
    ]
    are_codes = all(_CODE.fullmatch(cell.strip()) for cell in row[1:])
    return (are_codes and (odd == [0] or bool(_CODES.match(row[0])))) or (
        len(odd) > 1 and not any(map(looks_numeric, row))
    )


def annotation_rows(rows: Sequence[Row], notes: list[Note]) -> int:
    """How many rows under the header hold codes or units, as FRED-MD's `Transform:` does, and no data."""
    body = [row for row in rows[3:] if filled(row)]
    length = sum(1 for _ in takewhile(lambda row: len(body) > 2 and bool(row) and _is_annotation(row, body), rows[:3]))
    for row in rows[:length]:
        first = next(cell for cell in row if cell.strip())
        message = f"The row under the header that begins {quote(first, 30)} holds codes or units, and was left out."
        notes.append(warning("annotation_row_skipped", message))
    return length


def find_header(rows: Sequence[Row], stated: int | None, notes: list[Note]) -> int:
    """The fullest row above the first row of data. Titles and notes fill few cells, and are passed over."""
    widest = max(map(filled, rows), default=0)
    if not widest:
        raise UnreadableInput("empty_file", "The file is empty. Send a table with a header row.", "/file")
    if stated is not None:
        if stated > len(rows) or not filled(rows[stated - 1]):
            raise InvalidInput("no_header", f"Row {stated} is empty, so it cannot be the header.", "/file/header_row")
        return stated - 1
    usual = Counter(each for each in map(filled, rows) if each).most_common(1)[0][0]
    remarks = [bool(row) and (row[0].startswith("# ") or (row[0] == "#" and filled(row) != usual)) for row in rows]
    widest = max((filled(row) for row, remark in zip(rows, remarks, strict=True) if not remark), default=widest)
    wide = [i for i, row in enumerate(rows) if 2 * filled(row) > min(widest, 1.5 * usual) and not remarks[i]] or [0]
    data = next((i for i in wide if any(map(looks_numeric, rows[i]))), wide[0])
    header = max(
        (i for i in wide if i < data),
        key=lambda i: min(filled(rows[i]), len(rows[data])) - (len(rows[i]) > len(rows[data]) + 1),
        default=data,
    )
    if (
        header == data
        and data
        and remarks[data - 1]
        and len(without_hash(rows[data - 1], len(rows[data]))) == len(rows[data])
    ):
        header -= any(map(looks_numeric, rows[data]))
    if header == data and all(looks_numeric(cell) for cell in rows[header] if cell.strip()):
        detail = (
            "The file has no header: its first row holds numbers only. Add the column names, or set `file.header_row`."
        )
        raise InvalidInput("no_header", detail, "/file/header_row")
    if skipped := sum(map(bool, map(filled, rows[:header]))):
        notes.append(
            info(
                "title_skipped", f"Skipped {count(skipped, 'line')} above the header. `file.header_row` overrides this."
            )
        )
    return header


def column_names(row: Row) -> list[str]:
    """A column with no name, such as R's row names, is known by its position."""
    return [cell.strip() or f"column_{i + 1}" for i, cell in enumerate(row)]


def footer_length(rows: Sequence[Row], width: int, notes: list[Note]) -> int:
    """How many of the last rows are no data: blank, a remark alone in the first cell, or a total."""
    length = 0
    for row in reversed(rows):
        first = next((cell.strip() for cell in row if cell.strip()), "")
        if _TOTAL.fullmatch(first) and not any(first in earlier for earlier in rows[: -length - 1]):
            message = f"The last row begins with {quote(first)}, so it was taken for a summary and left out."
            notes.append(warning("total_row_skipped", message))
        elif (
            width > 2
            and filled(row) == 1
            and row[0].strip()
            and (" " in first or len(row) == 1)
            and not looks_numeric(first)
        ):
            notes.append(info("footer_skipped", f"Skipped {quote(first, 30)} below the table."))
        elif first:
            break
        length += 1
    return length
