"""The null distribution of a generalized effective F whose concentration is at most x = B / tau.

Both ways to compute it are from Montiel Olea and Pflueger (2013), section 5.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import special

from weakiv.numerics.distributions import ncx2_quantile, ncx2_tail
from weakiv.numerics.linalg import Array, eigenvalues, largest_eigenvalue
from weakiv.numerics.roots import find_root

DEFAULT_DRAWS = 40_000
_DIRECTIONS = 12
_FEW = 400
"""Instruments, up to which all the eigenvalues are quicker to find than the largest alone."""


def _dof(squares: Array | float, largest: Array | float, x: Array | float) -> Any:
    """k_eff, from the sum of squares and the largest of the eigenvalues' shares."""
    return (1 + 2 * x) / (squares + 2 * largest * x)


def effective_dof(values: Array, x: Array) -> Array:
    """From the eigenvalues of the weighted W2 along the last axis."""
    shares = values / values.sum(axis=-1, keepdims=True)
    return _dof((shares * shares).sum(axis=-1), shares.max(axis=-1), x)


def patnaik_critical_value(dof: Array, x: Array, alpha: float) -> Array:
    return ncx2_quantile(alpha, dof, x * dof) / dof


def _shares(w2: Array) -> Array:
    values = w2 if w2.ndim == 1 else eigenvalues(w2)
    return np.maximum(values, 0) / values.sum()


class NullDistribution(ABC):
    """From the weighted W2, or its eigenvalues. Their shares matter only by their sum of squares and their largest."""

    def __init__(self, w2: Array, alpha: float) -> None:
        self.alpha, self._k = alpha, len(w2)
        if w2.ndim == 2 and len(w2) > _FEW:
            self._squares, self._largest = np.vdot(w2, w2) / w2.trace() ** 2, largest_eigenvalue(w2) / w2.trace()
        else:
            shares = _shares(w2)
            self._squares, self._largest = float(shares @ shares), float(shares.max())

    def effective_dof(self, x: Array) -> Array:
        return _dof(self._squares, self._largest, x)

    @abstractmethod
    def critical_values(self, x: Array) -> Array: ...

    @abstractmethod
    def p_values(self, statistic: float, x: Array) -> Array: ...

    def _excess(self, statistic: float, x: float) -> float:
        """Positive when the statistic rejects at x."""
        return statistic - float(self.critical_values(np.array([x]))[0])

    def largest_rejected(self, statistic: float) -> float | None:
        """The largest x that the statistic rejects, or None if it does not even reject x = 0."""
        if self._excess(statistic, 0.0) <= 0:
            return None
        high = math.sqrt(statistic) + 1
        return find_root(lambda root: self._excess(statistic, root * root), 0.0, high, 1e-7 * high) ** 2


class Patnaik(NullDistribution):
    """A noncentral chi-squared distribution with the same mean and the worst-case variance."""

    def critical_values(self, x: Array) -> Array:
        return patnaik_critical_value(self.effective_dof(x), x, self.alpha)

    def p_values(self, statistic: float, x: Array) -> Array:
        dof = self.effective_dof(x)
        return ncx2_tail(statistic * dof, dof, x * dof)

    def largest_rejected(self, statistic: float) -> float | None:
        """On the normal scale the p-value is nearly linear in the root of x, and far cheaper than a quantile."""
        if not 0 < statistic * self._k < 1e5:
            return super().largest_rejected(statistic)
        z = float(special.ndtri(1 - self.alpha))

        def excess(root: float) -> float:
            dof = _dof(self._squares, self._largest, root * root)
            below = float(special.chndtr(statistic * dof, dof, root * root * dof))
            return float(special.ndtri(min(max(below, 1e-300), 1 - 1e-15))) - z

        low, high = max(0.0, math.sqrt(statistic) - 6), math.sqrt(statistic) + 0.1
        return find_root(excess, low, high, 1e-5) ** 2 if excess(low) > 0 else None


class MonteCarlo(NullDistribution):
    """The worst simulated quantile over first-stage directions: the leading axes of W2, and random ones."""

    def __init__(self, w2: Array, alpha: float, draws: int, seed: int) -> None:
        shares = np.sort(_shares(w2))[::-1]
        super().__init__(shares, alpha)
        rng, k = np.random.default_rng(seed), len(shares)
        directions = np.eye(k)[:_DIRECTIONS]
        if np.ptp(shares) < 1e-9:
            directions = directions[:1]  # all directions are alike, and a maximum would only add noise
        else:
            random = rng.standard_normal((_DIRECTIONS, k))
            directions = np.vstack((directions, random / np.linalg.norm(random, axis=1, keepdims=True)))
        central, cross = [], []
        for start in range(0, draws, 4096):
            noise = rng.standard_normal((min(4096, draws - start), k)) * np.sqrt(shares)
            central.append((noise * noise).sum(axis=1))
            cross.append(2 * directions @ noise.T)
        self._central, self._cross = np.concatenate(central), np.hstack(cross)

    def _statistics(self, x: float) -> Array:
        return x + math.sqrt(x) * self._cross + self._central

    def critical_values(self, x: Array) -> Array:
        rank = min(int((1 - self.alpha) * len(self._central)), len(self._central) - 1)
        return np.array([np.partition(self._statistics(each), rank)[:, rank].max() for each in x])

    def p_values(self, statistic: float, x: Array) -> Array:
        return np.array([(self._statistics(each) >= statistic).mean(axis=1).max() for each in x])
