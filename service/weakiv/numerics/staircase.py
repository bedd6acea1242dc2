"""Products with large triangular matrices, which pass over the zeros a panel of rows at a time."""

from typing import Any

import numpy as np
from scipy.linalg import bandwidth

from weakiv.numerics.linalg import Array, thin_qr, used_columns

_STEP, _PROBES = 64, 12


def _steps(size: int) -> list[slice]:
    return [slice(start, start + _STEP) for start in range(0, size, _STEP)]


def _thin_factors(wide: Array, scales: Array) -> tuple[Array, Array] | None:
    """Q and B with QB equal to it, up to rounding on each column's scale, if its rank is that low."""
    if wide.shape[1] < 2 * _STEP or len(wide) <= _PROBES:
        return None
    probes = np.random.default_rng(0).standard_normal((len(scales), _PROBES))
    basis = thin_qr(wide @ (probes / np.where(scales > 0, scales, 1)[:, None]))[0]
    inner = basis.T @ wide
    return (basis, inner) if (np.abs(wide - basis @ inner) <= 1e-14 * scales).all() else None


class Congruence:
    """M to T M T' for a T whose rows end in zeros, a panel of rows at a time.

    Where T whitens groups of dummies net of a few controls, only those controls tie a panel to the columns before its
    own. That part then has a low rank, and is applied in two thin steps.
    """

    def __init__(self, turn: Array) -> None:
        self._turned, self._panels, start = np.ascontiguousarray(turn.T), [], 0
        scales = np.sqrt(np.vecdot(self._turned, self._turned))
        for rows in _steps(len(turn)):
            stop = max(start, used_columns(turn[rows]))
            if thin := _thin_factors(turn[rows, :start], scales[:start]):
                self._panels.append((rows, thin[1], np.hstack((thin[0], turn[rows, start:stop])), stop))
            else:
                self._panels.append((rows, np.empty((0, 0)), turn[rows, :stop], stop))
            start = stop

    def write(self, middle: Any, out: Array, is_symmetric: bool) -> None:
        right = middle @ self._turned
        for rows, inner, outer, stop in self._panels:
            first, start = rows.start * is_symmetric, inner.shape[1]
            own = right[start:stop, first:]
            product = outer @ (np.concatenate((inner @ right[:start, first:], own)) if start else own)
            out[rows, first:] = product
            if is_symmetric:
                out[first:, rows] = product.T


def staircase_gram(turn: Array) -> Array:
    """T'T, without the work on the zeros with which T's columns begin."""
    gram = np.empty((turn.shape[1],) * 2)
    for own in _steps(len(gram)):
        used = turn[int(turn[:, own].any(axis=1).argmax()) :]
        gram[own, : own.stop] = product = used[:, own].T @ used[:, : own.stop]
        gram[: own.stop, own] = product.T
    return gram


def variances_of(triangle: Array, covariance: Array) -> Array:
    """The diagonal of T covariance T', for a triangular T. Each pair of a row's entries is met once."""
    if len(triangle) <= _STEP:
        return np.vecdot(triangle @ covariance, triangle)
    variances, is_upper = np.zeros(len(triangle)), bandwidth(triangle)[0] == 0
    for own in _steps(len(triangle)):
        before, after = slice(own.stop), slice(own.start, None)
        rows, paired = (before, after) if is_upper else (after, before)
        twice = triangle[rows, paired] @ covariance[paired, own]
        variances[rows] += np.vecdot(2 * twice - triangle[rows, own] @ covariance[own, own], triangle[rows, own])
    return variances
