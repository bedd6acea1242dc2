"""Some rows of a table, with some columns added or replaced."""

from collections.abc import Iterable

from weakiv.errors import InvalidInput
from weakiv.notes import Note
from weakiv.numerics.linalg import Array
from weakiv.tables.table import Factor, Table, Use, compact


class Derived(Table):
    """`rows` are positions in the base, in any order. `computed` columns have a number for each of them."""

    def __init__(self, base: Table, rows: Array | None = None, computed: dict[str, Array] | None = None) -> None:
        self._base, self._rows, self._computed = base, rows, computed or {}
        super().__init__([*base.names, *(name for name in self._computed if name not in base.names)], base.first_row)
        self.notes, self.hint, self.matrices, self.day_first = base.notes, base.hint, base.matrices, base.day_first

    def __len__(self) -> int:
        return len(self._base if self._rows is None else self._rows)

    def load(self, names: Iterable[str]) -> None:
        self._base.load([name for name in names if name not in self._computed])

    def numbers(self, name: str) -> Array:
        if name in self._computed:
            return self._computed[name]
        values = self._base.numbers(name)
        return values if self._rows is None else values[self._rows]

    def factor(self, name: str) -> Factor:
        if name in self._computed:
            return Factor.of_numbers(self._computed[name])
        whole = self._base.factor(name)
        if self._rows is None:
            return whole
        codes = whole.codes[self._rows]
        is_known = codes >= 0
        used, codes[is_known] = compact(codes[is_known])
        return Factor(codes, whole.levels[used])

    def notes_on(self, uses: Iterable[Use]) -> list[Note]:
        return self._base.notes_on((name, as_numbers) for name, as_numbers in uses if name not in self._computed)

    def levels(self, name: str) -> list[str] | None:
        return None if name in self._computed else self._base.levels(name)

    def is_text(self, name: str) -> bool:
        return name not in self._computed and self._base.is_text(name)

    def is_logical(self, name: str) -> bool:
        return self._computed[name].dtype == bool if name in self._computed else self._base.is_logical(name)

    def bad_value(self, code: str, name: str, row: int, problem: str) -> InvalidInput:
        return self._base.bad_value(code, name, row if self._rows is None else int(self._rows[row]), problem)
