"""Stata's missing values .a to .z. Each is kept as a NaN whose last bits count from 1 to 26, so that it is missing
to everything but a comparison in a Stata line."""

import numpy as np

from weakiv.numerics.linalg import Array

LETTERS = {letter: i for i, letter in enumerate("abcdefghijklmnopqrstuvwxyz", 1)}
STATA_MISSING = 2.0**1023
"""How Stata itself holds `.`. Each letter adds a 4,096th of it."""
_QUIET = 0x7FF8 << 48


def missing(codes: Array) -> Array:
    return (codes.astype(np.int64) + _QUIET).view(np.float64)


def with_codes(values: Array, codes: Array) -> Array:
    return np.where(codes > 0, missing(codes), values)


def from_stata(values: list[float]) -> Array:
    own = np.array(values, dtype=float)
    return np.where(
        own >= STATA_MISSING, missing(np.rint(4096 * np.clip(np.nan_to_num(own) / STATA_MISSING - 1, 0, 1))), own
    )


def as_large(values: Array, keeps_codes: bool) -> Array:
    """Arithmetic on any missing value gives the plain one."""
    codes = np.ascontiguousarray(values).view(np.int64) - _QUIET
    codes = np.where((codes > 0) & (codes <= len(LETTERS)) & keeps_codes, codes, 0)
    return np.where(np.isnan(values), STATA_MISSING * (1 + codes / 4096), values)
