"""Cells of text as numbers or categories: missing words, booleans, decimal marks and thousands separators."""

import re
import string
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from weakiv.errors import InvalidInput, quote, quote_some
from weakiv.notes import Note, info, warning
from weakiv.numerics.linalg import Array
from weakiv.tables import extended
from weakiv.tables.table import Factor, Spellings, Table

MISSING = ("NA", "N/A", "#N/A", "#NA", "<NA>", "NaN", "nan", "NULL", ".", *(f".{c}" for c in string.ascii_lowercase))
# Among numbers these can only mean missing. Among categories they could be categories.
_MISSING_NUMBER = ("na", "n/a", "null", "None", "NAN")
_EXTENDED = {f".{letter}": code for letter, code in extended.LETTERS.items()}
_BOOLEANS = {
    spell(word): digit for word, digit in (("true", "1"), ("false", "0")) for spell in (str.lower, str.upper, str.title)
}
_GAPS = " \u00a0\u202f\u2009'\u2019"
_PLAIN_NUMBER = re.compile(r"[-+]?[0-9]{1,30}([.,][0-9]{0,30})?([eE][-+]?[0-9]{1,3})?")
_FULL_WIDTH = list("０１２３４５６７８９．，＋－"), list("0123456789.,+-")
_LONGEST_NUMBER, _POWERS = 400, 10 ** np.arange(1, 19)
_OTHER = {".": ",", ",": "."}


def _pattern(mark: str) -> str:
    """A number with this decimal mark, and perhaps grouped thousands, Indian grouping included."""
    point, group = re.escape(mark), f"[{_OTHER[mark]}{_GAPS}]"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}})"
    return rf"^[-+]?(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?$"


_PATTERNS = {mark: _pattern(mark) for mark in _OTHER}
_MATCHERS = {mark: re.compile(pattern).match for mark, pattern in _PATTERNS.items()}


def looks_numeric(cell: str) -> bool:
    return len(cell) < _LONGEST_NUMBER and any(match(cell.strip()) for match in _MATCHERS.values())


def are_booleans(cells: Iterable[str]) -> bool:
    words = {cell.strip() for cell in cells}
    return bool(words & _BOOLEANS.keys()) and all(word in _BOOLEANS or means_missing(word) for word in words)


def means_missing(cell: str) -> bool:
    return not cell or cell in MISSING or cell in _MISSING_NUMBER


def type_shown(cells: Sequence[str]) -> pl.DataType | None:
    """Logicals or text, if that is what a column's first cells are. Numbers need no type."""
    if are_booleans(cells):
        return pl.Boolean()
    words = [cell for cell in cells if not means_missing(cell)]
    return pl.String() if words and not any(map(looks_numeric, words)) else None


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves, since it is a number with that mark only."""
    found = set()
    for cell in cells:
        fits = [mark for mark, match in _MATCHERS.items() if len(cell) < _LONGEST_NUMBER and match(cell.strip())]
        if len(fits) == 1:
            found.add(fits[0])
    return found


class CellStyle:
    """How one file writes its cells. It remembers each column's decimal mark from chunk to chunk.

    A column's own cells decide its mark. Where all of them read both ways, as 1,234 does, the rest of
    the file decides; failing that only 1.234 has a default, and only where `point_is_usual`.
    """

    def __init__(
        self,
        decimal: str | None = None,
        missing: Sequence[str] | None = None,
        shown: Iterable[str] = (),
        point_is_usual: bool = True,
        typed: bool = False,
    ) -> None:
        self._stated, self._point_is_usual, self.is_typed = decimal, point_is_usual, typed
        self._file_mark = decimal or (next(iter(marks)) if len(marks := set(shown)) == 1 else None)
        self._missing_stated = missing is not None
        self._missing_category = {"", *((() if typed else MISSING) if missing is None else missing)}
        self._missing_number = ["", *(MISSING + _MISSING_NUMBER if missing is None else missing)]
        self._marks: dict[str, str] = {}
        self._spellings: defaultdict[str, Spellings] = defaultdict(Spellings)
        self._codes = [float(word.replace(",", ".")) for word in missing or () if _PLAIN_NUMBER.fullmatch(word)]

    def without_codes(self, column: pl.Series) -> pl.Series:
        """Numbers that `file.missing` lists, compared in the column's own precision."""
        if not (self._codes and column.dtype.is_numeric()):
            return column
        kind = column.dtype if column.dtype.is_float() else pl.Float64()
        return column.set(column.cast(kind).is_in(pl.Series(self._codes).cast(kind).implode()).fill_null(False), None)

    def plain_type(self, name: str) -> pl.DataType | None:
        """What a parser may make of a column of numbers by itself, and get what `numbers` would."""
        mark = self._stated or self._marks.get(name)
        return None if mark == "," or self._missing_stated else pl.Float64() if mark else pl.Int64()

    def numbers(self, text: pl.Series, table: Table, name: str) -> tuple[Array, list[Note]]:
        mark = self._stated or self._marks.get(name)
        if mark != "," and not self._missing_stated:
            plain = text.cast(pl.Float64, strict=False)
            if plain.null_count() == text.null_count() and "." in (mark, self._file_mark):
                if mark or text.str.contains(".", literal=True).any():
                    self._marks[name] = "."
                return plain.to_numpy(), []
        text = text.str.strip_chars().str.replace_many(*_FULL_WIDTH).str.replace("\u2212", "-", literal=True)
        codes = text.replace_strict(_EXTENDED, default=0, return_dtype=pl.Int8).fill_null(0).to_numpy()
        text = text.set(text.is_in(self._missing_number), None).replace(_BOOLEANS)
        special = text.str.contains(r"(?i)^[-+]?(inf|infinity|nan)$")
        fits = {each: (text.str.contains(pattern) | special).fill_null(True) for each, pattern in _PATTERNS.items()}
        mark, notes = (mark, []) if mark else self._choose_mark(text, fits, name)
        if not fits[mark].all():
            row = int((~fits[mark]).arg_true()[0])
            cure = "Correct it, or list it in `file.missing` if it means missing."
            if fits[_OTHER[mark]][row]:
                cure = f"The decimal mark of this column is {quote(mark)}; correct the cell, or set `file.decimal`."
            raise table.not_a_number(name, row, text[row], cure)
        plain = text.str.replace_all(f"[{_OTHER[mark]}{_GAPS}]", "").str.replace(",", ".", literal=True)
        return extended.with_codes(self.without_codes(plain.cast(pl.Float64)).to_numpy(), codes), notes

    def _choose_mark(self, text: pl.Series, fits: dict[str, pl.Series], name: str) -> tuple[str, list[Note]]:
        proofs = {mark: int((fits[mark] & ~fits[other]).sum()) for mark, other in _OTHER.items()}
        either = text.filter(fits["."] & fits[","] & text.str.contains("[.,]"))
        if any(proofs.values()):
            mark = max(proofs, key=proofs.__getitem__)
        elif not len(either):
            return ".", []
        elif self._file_mark:
            mark = self._file_mark
        elif self._point_is_usual and not either.str.contains(",").any():
            mark = "."
        else:
            detail = (
                f"Column {quote(name)} is ambiguous: in {quote(either[0])} the mark could be a decimal mark or "
                'separate thousands. Set `file.decimal` to "." or ",".'
            )
            raise InvalidInput("ambiguous_number", detail, "/file/decimal")
        self._marks[name] = mark
        if mark == ",":
            return mark, [info("decimal_comma", "Commas in numbers were read as decimal marks.")]
        if not proofs["."] and len(grouped := either.filter(either.str.contains(","))):
            message = f"In {quote(name)}, commas as in {quote(grouped[0])} were read as separating thousands."
            return mark, [info("thousands_separator", message)]
        return mark, []

    def _label(self, cell: str) -> str | None:
        cell = cell.strip()
        if cell in self._missing_category or (
            self._codes and _PLAIN_NUMBER.fullmatch(cell) and float(cell.replace(",", ".")) in self._codes
        ):
            return None
        cell = unicodedata.normalize("NFC", cell)
        if self.is_typed:
            return cell
        if self._file_mark == "," and "," in cell and _MATCHERS[","](cell):
            cell = cell.replace(".", "").replace(",", ".")
        return _BOOLEANS.get(cell, cell)

    def factor(self, text: pl.Series, name: str) -> tuple[Factor, list[Note]]:
        whole = text.cast(pl.Int64, strict=False)
        may_be_plain = len(text) and not (self._missing_stated or whole.null_count() or name in self._spellings)
        if may_be_plain:  # whole numbers, as most identifiers are; a sign or a zero in front would make them longer
            factor = Factor.of_numbers(whole.to_numpy())
            shortest = np.searchsorted(_POWERS, np.abs(factor.levels), side="right") + 1 + (factor.levels < 0)
            if np.array_equal(shortest.take(factor.codes), text.str.len_bytes().to_numpy()):
                return factor, []
        text = text.fill_null("")
        distinct = text.unique()
        cells = distinct.to_list()
        labels, notes = self._spellings[name].labels([self._label(cell) for cell in cells], name)
        words = sorted({cell.strip() for cell, each in zip(cells, labels, strict=True) if each is None} - {""})
        if words and not self._missing_stated and not all(looks_numeric(each) for each in labels if each):
            message = (
                f"In the text column {quote(name)}, {quote_some(words)} was read as missing. "
                "If it is a category, set `file.missing`."
            )
            notes.append(warning("missing_word", message))
        return Factor.of_labels(labels, text.cast(pl.Enum(distinct)).to_physical().to_numpy()), notes
