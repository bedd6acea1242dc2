"""Which row lies a given number of periods before another."""

import numpy as np

from weakiv.errors import InvalidInput, quote
from weakiv.notes import Note, info
from weakiv.numerics.linalg import Array
from weakiv.tables.clock import Clock
from weakiv.tables.periods import periods
from weakiv.tables.table import Table, compact


class TimeOrder:
    """The rows that have a period, sorted by panel and period. `notes` says how the periods were read."""

    def __init__(self, table: Table, clock: Clock) -> None:
        name = str(clock.time)
        time = table.factor(name)
        panels = [table.factor(each) for each in clock.panel]
        rows = np.flatnonzero(np.logical_and.reduce([each.codes >= 0 for each in (time, *panels)]))

        self.notes: list[Note] = []
        levels = periods(time, name, "/model/time", self.notes, table.day_first, clock.step, clock.is_statas)
        step = 1 if clock.step else max(int(np.gcd.reduce(levels)), 1)
        if step > 1:
            message = f"The values of {quote(name)} are {step:,} apart, so that counts as one period."
            self.notes.append(info("time_step", message))
        period = levels[time.codes[rows]] // step
        unit = np.zeros(len(rows), dtype=np.int64)
        for each in panels:
            unit = compact(unit * len(each) + each.codes[rows])[1]

        order = np.lexsort((period, unit))
        self._rows, self._unit, self._period = rows[order], unit[order], period[order]
        self._size, self._stated_step = len(table), clock.step
        if len(repeats := np.flatnonzero((np.diff(self._unit) == 0) & (np.diff(self._period) == 0))):
            row = self._rows[repeats[0]]
            cure = "Remove the duplicates in that panel." if panels else "Name the `panel` column."
            detail = (
                f"The period {quote(time.labels[time.codes[row]])} occurs more than once, as in row {row + 1}, so "
                f"lags are not defined. {cure}"
            )
            raise InvalidInput("repeated_period", detail, "/model/time")

    def rows_before(self, lag: int) -> Array:
        """For each row of the table, the one that many periods earlier in its panel, or -1."""
        rows, unit, period = self._rows, self._unit, self._period
        if self._stated_step and lag % (spacing := max(int(np.gcd.reduce(period)), 1)):
            apart = spacing * self._stated_step
            detail = (
                f"The periods are {apart:,} apart, so to Stata a lag of {abs(lag):,} finds no row. "
                f"Set `delta({apart})` in an `xtset` line or `time_step` in the model, or write lags that fit."
            )
            raise InvalidInput("too_few_rows", detail, "/model/formula")
        at = np.clip(np.arange(len(rows)) - lag, 0, len(rows) - 1)
        if ((np.diff(period) > 1) & (np.diff(unit) == 0)).any():  # gaps, so it may be nearer
            distinct, rank = compact(period)
            wanted = np.minimum(np.searchsorted(distinct, period - lag), len(distinct) - 1)
            first = unit * len(distinct)
            at = np.minimum(np.searchsorted(first + rank, first + wanted), len(rows) - 1)
        found = (unit[at] == unit) & (period[at] == period - lag)
        earlier = np.full(self._size, -1)
        earlier[rows[found]] = rows[at[found]]
        return earlier
