"""Limits on a request, and the budget that is checked before each large step."""

import math
import os
import re
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, NamedTuple

from weakiv.errors import InvalidInput, LimitExceeded, quote

MIB = 2**20
_AMOUNT = re.compile(r"(\d+\.?\d*(?:e\+?\d{1,3})?) ?(?:([kmgt])(i)?)?b?", re.IGNORECASE)


@dataclass(frozen=True)
class Limits:
    """The server's defaults. Each is the setting `WEAKIV_<NAME>`; docs/deployment.md explains them."""

    max_body_bytes: int = 128 * MIB
    max_upload_bytes: int = 1024 * MIB
    max_expanded_bytes: int = 2048 * MIB
    max_json_depth: int = 16
    max_rows: int = 20_000_000
    max_columns: int = 2_500
    max_instruments: int = 1_000
    max_variants: int = 200_000
    max_endogenous: int = 30
    max_formula_length: int = 200_000
    max_batch: int = 1_000
    max_draws: int = 1_000_000
    max_jackknife_rows: int = 20_000_000
    max_memory_bytes: int = 3072 * MIB
    max_work: float = 3e12

    @property
    def max_cells(self) -> int:
        """Rows times the columns that a model uses: each is held as read, and again while rows are dropped."""
        return self.max_memory_bytes // 24


def amount(text: object) -> object:
    """A number as people write one: 2000000, 2e9, 2GiB or 500 MB. Anything else is passed on, to be refused."""
    if not isinstance(text, str) or not (found := _AMOUNT.fullmatch(text.strip().replace("_", ""))):
        return text
    power = " kmgt".index((found[2] or " ").lower())
    value = float(found[1]) * (1024 if found[3] else 1000) ** power
    return int(value) if value.is_integer() or (power and math.isfinite(value)) else value


@cache
def local_limits() -> Limits:
    """In the caller's own process only the limits that catch a mistaken model remain. The settings apply too."""
    values: dict[str, Any] = dict.fromkeys(
        ("max_expanded_bytes", "max_rows", "max_variants", "max_jackknife_rows", "max_memory_bytes"), 2**62
    )
    values |= {"max_columns": 10_000, "max_instruments": 5_000, "max_work": float("inf")}
    for field in fields(Limits):
        if text := os.environ.get(name := f"WEAKIV_{field.name.upper()}"):
            try:
                values[field.name] = int(amount(text))  # type: ignore[call-overload]
            except (ValueError, OverflowError):
                raise InvalidInput(
                    "invalid_setting", f"{name} must be a number such as 2e9 or 2GiB, not {quote(text)}."
                ) from None
    return Limits(**values)


class Usage(NamedTuple):
    work: float = 0.0
    held: float = 0.0
    step: float = 0.0
    """The memory of the largest step, which is free again afterwards."""


class Budget:
    """What one request has left. Work is in arithmetic operations, about 1e10 to the second."""

    def __init__(self, limits: Limits | None = None) -> None:
        self.limits = limits or local_limits()
        self.out_of_work = False
        """Whether any step was refused for its work, even one whose refusal a batch went on from."""
        self._work = self._held = self._step = 0.0

    @property
    def usage(self) -> Usage:
        return Usage(self._work, self._held, self._step)

    def check(self, limit: str, size: float, what: str, cure: str, where: str = "") -> None:
        allowed = getattr(self.limits, limit)
        if size > allowed:
            raise over_limit(limit, allowed, f"{what} ({_figure(size)})", cure, where)

    def spend(self, what: str, cure: str, work: float = 0.0, memory: float = 0.0) -> None:
        """Refuse a step before it starts. Work adds up over the request; memory is per step."""
        self._step = max(self._step, memory)
        if self._held + memory > self.limits.max_memory_bytes:
            self.check("max_memory_bytes", self._held + memory, f"The memory in bytes needed for {what}", cure)
        if self._work + work > self.limits.max_work:
            self.out_of_work = True
            self.check("max_work", self._work + work, f"The work needed for {what}", cure)
        self._work += work

    def admit_table(self, rows: int, columns: int, where: str = "/data") -> None:
        cure = "Use fewer rows or columns, or reduce the rows locally with `weakiv statistics`."
        self.check("max_rows", rows, "The number of rows", cure, where)
        if rows * columns > self.limits.max_cells:
            detail = (
                f"{rows:,} rows of the {columns:,} columns that the model uses are over the limit of "
                f"{self.limits.max_cells:,} cells, which WEAKIV_MAX_MEMORY_BYTES sets. {cure}"
            )
            raise LimitExceeded("max_memory_bytes", detail, where)

    def hold(self, what: str, cure: str, memory: float) -> None:
        """Memory that stays taken until the request ends."""
        self.spend(what, cure, memory=memory)
        self._held += memory


def over_limit(limit: str, allowed: float, what: str, cure: str, where: str = "") -> LimitExceeded:
    detail = f"{what} is over the limit of {_figure(allowed)} (WEAKIV_{limit.upper()}). {cure}"
    return LimitExceeded(limit, detail, where or ())


def _figure(size: float) -> str:
    return f"{size:,.0f}" if size < 1e11 else f"{float(min(size, 1e300)):.2g}"
