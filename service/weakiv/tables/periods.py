"""A time column as whole periods, so that lags can respect its gaps."""

import calendar
import re
from datetime import date
from typing import NamedTuple

import numpy as np

from weakiv.errors import InvalidInput, quote
from weakiv.notes import Note, info
from weakiv.numerics.linalg import Array
from weakiv.tables.table import Factor, label_order

_LONGEST, _DAYS_IN_A_MONTH = 40, 30.437
_MILLISECONDS_IN_A_DAY = 86_400_000
_PARTS = re.compile(r"[0-9]+|[^\W\d_]+")
_CLOCK = re.compile(r"[ T](\d\d?):(\d\d)(?::(\d\d(?:\.\d{1,9})?))? ?([ap]m)? ?(?:z|utc|([-+]\d\d):?(\d\d)?)?$", re.I)
_MONTH_NAMES = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTHS = {name[:length]: i + 1 for i, name in enumerate(_MONTH_NAMES) for length in (3, 4, 9)}
_IN_A_YEAR = {"h": 2, "s": 2, "q": 4, "m": 12, "w": 53}
_UNITS = {1: "years", 2: "half-years", 4: "quarters", 12: "months", 53: "weeks"}


class _Written(NamedTuple):
    """A year and a part of it; or a date, whose day and month may have been written the other way round."""

    year: int
    part: int
    day: int | None = None
    unit: str = ""
    either_way: bool = False
    seconds: float = 0.0
    offset: float = 0.0


class _Unreadable(Exception):
    def __init__(self, text: str, problem: str = "") -> None:
        self.text, self.problem = text, problem


def _read(text: str) -> _Written:
    if len(text) > _LONGEST:
        raise _Unreadable(text)
    seconds = offset = 0.0
    body = text
    if clock := _CLOCK.search(text):
        hour = int(clock[1]) if not clock[4] else int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm")
        body, seconds = text[: clock.start()], 3600 * hour + 60 * int(clock[2]) + float(clock[3] or 0)
        if clock[5]:
            offset = 3600 * int(clock[5]) + 60 * int(clock[5][0] + (clock[6] or "0"))
    parts = [part for part in _PARTS.findall(body.lower()) if part not in ("st", "nd", "rd", "th")]
    words, numbers = [part for part in parts if not part.isdecimal()], [part for part in parts if part.isdecimal()]
    years = [i for i, part in enumerate(numbers) if len(part) == 4]
    if len(years) != 1 or len(words) > 1:
        raise _Unreadable(text)
    year, rest = int(numbers[years[0]]), [int(part) for i, part in enumerate(numbers) if i != years[0]]
    if words and words[0] in _MONTHS and len(rest) < 2:
        return _Written(year, _MONTHS[words[0]], rest[0] if rest else None, "m", False, seconds, offset)
    if len(rest) == 1 and (not words or words[0] in _IN_A_YEAR):
        return _Written(year, rest[0], None, "".join(words))
    if len(rest) == 2 and not words and years[0] != 1:
        return _Written(year, rest[0], rest[1], "m", years[0] == 2, seconds, offset)
    raise _Unreadable(text)


def _ranks(values: Array) -> Array:
    return np.asarray(np.unique(values, return_inverse=True)[1])


def _in_steps(counts: Array, steps: tuple[int, ...]) -> tuple[Array, int]:
    """In the longest of these steps that every gap is a multiple of."""
    common = int(np.gcd.reduce(counts - counts.min()))
    step = max(each for each in steps if common % each == 0)
    return (counts - counts.min()) // step, step


def _of_parts(years: Array, parts: Array, unit: str) -> tuple[Array, str] | None:
    per_year = _IN_A_YEAR.get(unit) or next((each for each in (2, 4, 12, 53) if parts.max() <= each), 0)
    if not unit and per_year in (2, 4) and (parts.min() > 1 or parts.max() < per_year):
        per_year = 12
    if parts.min() < 1 or parts.max() > per_year:
        return None
    if per_year == 53:  # a year has a 53rd week if the data show one
        return 52 * years + parts + np.searchsorted(np.unique(years[parts == 53]), years), "weeks"
    periods, step = _in_steps(per_year * years + parts, tuple(per_year // n for n in (1, 2, 4, 12) if n <= per_year))
    return periods, _UNITS[per_year // step]


def _of_dates(dates: list[date]) -> tuple[Array, str | None]:
    """Monthly or slower if no month has two dates. Days without weekends are trading days, which are ranked."""
    days, months = np.array([each.toordinal() for each in dates]), np.array([12 * d.year + d.month for d in dates])
    if len(np.unique(months)) == len(np.unique(days)):
        periods, step = _in_steps(months, (1, 3, 6, 12))
        return periods, _UNITS[12 // step]
    periods, step = _in_steps(days, (1, 7, 14))
    if step > 1:
        return periods, "weeks" if step == 7 else "fortnights"
    is_sparse = 2 * len(days) < np.ptp(days)
    return (_ranks(days), None) if is_sparse or all(each.weekday() < 5 for each in dates) else (periods, "days")


def _dates(written: list[_Written], labels: list[str], day_first: bool) -> list[date]:
    dates = []
    for each, text in zip(written, labels, strict=True):
        month, day = (each.day or 0, each.part) if each.either_way and day_first else (each.part, each.day or 0)
        if not (each.year and 1 <= month <= 12 and 1 <= day <= calendar.monthrange(each.year, month)[1]):
            raise _Unreadable(text, "is no date, if the column is written in one order")
        dates.append(date(each.year, month, day))
    return dates


def _is_day_first(written: list[_Written], labels: list[str], stated: bool | None) -> bool:
    """A number over 12 settles it. So does a 1 that never changes, as in the first days of months."""
    first, second = ({getattr(each, name) for each in written if each.either_way} for name in ("part", "day"))
    if stated is not None or not first:
        return bool(stated)
    if max(first) > 12 or max(second) > 12:
        return bool(max(first) > 12)
    years = {each.year for each in written}
    if first == second == {1} or (len(years) > 1 and {1} in (first, second)):
        return first == {1}
    example = next(text for each, text in zip(written, labels, strict=True) if each.part != each.day or len(first) < 2)
    raise _Unreadable(example, "could have the day or the month first, and no cell settles it. Set `file.day_first`")


def _of_text(labels: list[str], day_first: bool | None) -> tuple[Array, str | None]:
    written = list(map(_read, labels))
    if odd := [
        text
        for each, text in zip(written, labels, strict=True)
        if (each.day is None, each.unit) != (written[0].day is None, written[0].unit)
    ]:
        raise _Unreadable(odd[0], f"is not written as {quote(labels[0])} is")
    years, parts = np.array([each[:2] for each in written]).T
    if written[0].day is None:
        return _of_parts(years, parts, written[0].unit) or (_ranks(10**6 * years + parts), None)
    dates = _dates(written, labels, _is_day_first(written, labels, day_first))
    if len({each.seconds for each in written}) == 1:
        return _of_dates(dates)
    moments = [86_400 * day.toordinal() + each.seconds - each.offset for day, each in zip(dates, written, strict=True)]
    return _ranks(np.array(moments)), None


def _of_packed_digits(values: Array) -> tuple[Array, str | None] | None:
    """19901, 199001 and 19900131 jump at the end of each year or month, which plain counts do not."""
    digits = len(str(values.min()))
    if digits not in (5, 6, 8) or digits != len(str(values.max())) or len(values) < 3:
        return None
    years, parts = np.divmod(values, 10 ** (digits - 4))
    if years.min() < 1000 or years.max() > 2999:
        return None
    if digits == 8:
        written = [_Written(y, p // 100, p % 100) for y, p in zip(years.tolist(), parts.tolist(), strict=True)]
        try:
            return _of_dates(_dates(written, [""] * len(written), day_first=False))
        except _Unreadable:
            return None
    if years.min() == years.max() or len(np.unique(parts)) < 2 or parts.max() > (4 if digits == 5 else 53):
        return None
    return _of_parts(years, parts, "")


def _of_day_counts(values: Array) -> tuple[Array, str | None] | None:
    """Dates that lost their format, as serial numbers do in a spreadsheet: a month or a week apart."""
    distinct, at = np.unique(values, return_inverse=True)
    gaps = np.diff(distinct)
    if len(gaps) < 6 or gaps.min() < 7 or distinct[-1] > 80_000:
        return None
    if distinct[0] > 5000 and not (gaps % 7).any():
        return (values - distinct[0]) // 7, "weeks, counted in days"
    months = np.rint(gaps / _DAYS_IN_A_MONTH).astype(np.int64)
    if np.gcd.reduce(gaps) > 1 or not months.all() or np.abs(gaps - months * _DAYS_IN_A_MONTH).max() > 4:
        return None
    found, step = _in_steps(np.concatenate(([0], np.cumsum(months)))[at], (1, 3, 6, 12))
    return found, f"{_UNITS[12 // step]}, counted in days"


def _as_stata_counts_dates(labels: list[str], day_first: bool | None, step: int) -> Array | None:
    """In days, so that a weekend is a gap; or in milliseconds, if the dates have times of day.

    It gives None for dates that stand for longer periods, as when pandas has turned Stata's months into their first
    days. Stata's weeks show by starting afresh on each 1 January, and are counted as weeks.
    """
    try:
        written = list(map(_read, labels))
        dates = _dates(written, labels, _is_day_first(written, labels, day_first))
    except _Unreadable:
        return None
    counts = np.array([each.toordinal() for each in dates])
    weeks, days_into_week = np.divmod([each.timetuple().tm_yday - 1 for each in dates], 7)
    if len({each.seconds for each in written}) > 1 or step >= _MILLISECONDS_IN_A_DAY:
        since_midnight = np.array([round(1000 * (each.seconds - each.offset)) for each in written])
        counts = _MILLISECONDS_IN_A_DAY * counts + since_midnight
    elif step % 7 and len({(each.year, each.month) for each in dates}) == len(dates):
        return None
    elif step % 7 and not days_into_week.any() and len({each.year for each in dates}) > 1:
        counts = 52 * np.array([each.year for each in dates]) + weeks
    return np.asarray(counts - counts.min())


def periods(
    time: Factor,
    name: str,
    where: str,
    notes: list[Note],
    day_first: bool | None = None,
    step: int | None = None,
    is_statas: bool = False,
) -> Array:
    """Each level's period. With a `step`, whole numbers are taken as they stand. `is_statas` is as in a `Clock`."""
    values = time.levels if time.levels.dtype != object else np.array([label_order(each)[0] for each in time.labels])
    if step is None or not len(values):
        return _as_they_appear(time, values, name, where, notes, day_first)
    if (values == np.rint(values)).all() and np.abs(values).max() < 2**53:
        found = (values - values.min()).astype(np.int64)
    elif is_statas and (counted := _as_stata_counts_dates(time.labels, day_first, step)) is not None:
        found = counted
    else:
        found = _as_they_appear(time, values, name, where, notes, day_first)
    if (found % step).any():
        detail = f"The periods in {quote(name)} are not multiples of {step:,} apart. Correct `delta()` or `time_step`."
        raise InvalidInput("ambiguous_time", detail, where)
    return found // step


def _as_they_appear(
    time: Factor, values: Array, name: str, where: str, notes: list[Note], day_first: bool | None
) -> Array:
    """Whole numbers and calendar periods keep their gaps; the rest are ranked."""
    if not len(values):
        return np.zeros(0, dtype=np.int64)
    unit: str | None = None
    if not np.isfinite(values).all():
        try:
            found, unit = _of_text(time.labels, day_first)
        except _Unreadable as failure:
            problem = failure.problem or (
                "is ambiguous. Use period numbers, or dates with a four-digit year, such as 2024-03-31, "
                "31mar2024 or 2024q1"
            )
            detail = f"In the time column {quote(name)}, {quote(failure.text)} {problem}."
            raise InvalidInput("ambiguous_time", detail, where) from None
    elif (values == np.rint(values)).all() and np.abs(values).max() < 2**53:
        whole = values.astype(np.int64)
        if (packed := _of_packed_digits(whole) or _of_day_counts(whole)) is None:
            return whole - whole.min()
        found, unit = packed
    elif values.min() > 1000 and values.max() < 3000 and np.abs(12 * values - np.rint(12 * values)).max() < 0.01:
        found, step = _in_steps(np.rint(12 * values).astype(np.int64), (1, 3, 6))  # 1990.25, as R's yearmon and yearqtr
        unit = _UNITS[12 // step]
    else:
        found = _ranks(values)
    if unit is None:
        notes.append(
            info("time_ranked", f"The values of {quote(name)} are unevenly spaced, so each counts as the next period.")
        )
    else:
        code = "time_read" if np.isfinite(values).all() else "time_ranked"
        notes.append(info(code, f"The values of {quote(name)} were read as {unit}."))
    return found - found.min()
