"""Windmeijer's (2025, section 6) grouped design: group dummies as instruments, no intercept.

With normal errors a group's means and scatter matrix are sufficient, so they are drawn directly and
the cost does not grow with n. Every matrix is diagonal, which gives the bias bounds closed forms.
The conventions are the paper's: robust covariances with no small-sample factor.
"""

from dataclasses import dataclass

import numpy as np

from weakiv.core.strength.critical_values import effective_dof, patnaik_critical_value
from weakiv.numerics.linalg import Array


@dataclass(frozen=True)
class GroupedDesign:
    """x = first_stage + v and y = beta x + u, with one entry for each group."""

    n: int
    shares: Array
    first_stage: Array
    var_u: Array
    cov_uv: Array
    var_v: Array
    random_sizes: bool


@dataclass(frozen=True)
class GroupSamples:
    """Arrays of shape (replications, groups): sizes, means, and sums of squares around the means."""

    size: Array
    u: Array
    x: Array
    uu: Array
    uv: Array
    vv: Array


def fixed_sizes(n: int, shares: Array) -> Array:
    return np.diff(np.round(n * np.cumsum(shares)), prepend=0)


def draw(design: GroupedDesign, replications: int, rng: np.random.Generator) -> GroupSamples:
    shape = (replications, len(design.shares))
    if design.random_sizes:
        size = np.maximum(rng.multinomial(design.n, design.shares, replications), 3).astype(float)
    else:
        size = np.broadcast_to(fixed_sizes(design.n, design.shares), shape)
    slope = design.cov_uv / design.var_v
    sd_v, sd_rest = np.sqrt(design.var_v), np.sqrt(design.var_u - slope * design.cov_uv)
    v = sd_v * rng.standard_normal(shape) / np.sqrt(size)
    u = slope * v + sd_rest * rng.standard_normal(shape) / np.sqrt(size)
    # Bartlett's decomposition of the Wishart scatter.
    length = sd_v * np.sqrt(rng.chisquare(size - 1))
    along = slope * length + sd_rest * rng.standard_normal(shape)
    uu = along**2 + sd_rest**2 * rng.chisquare(size - 2)
    return GroupSamples(size, u, design.first_stage + v, uu, along * length, length**2)


def _total(values: Array) -> Array:
    return values.sum(axis=1, keepdims=True)


def non_robust_f(sample: GroupSamples) -> Array:
    return ((sample.size * sample.x**2).mean(axis=1, keepdims=True) * _total(sample.size) / _total(sample.vv))[:, 0]


def individual_f(sample: GroupSamples) -> Array:
    return (sample.size * sample.x) ** 2 / sample.vv


def ols_error(sample: GroupSamples) -> Array:
    return (_total(sample.uv + sample.size * sample.u * sample.x) / _total(sample.vv + sample.size * sample.x**2))[:, 0]


@dataclass(frozen=True)
class GroupedGmm:
    """GMM with the diagonal weight `omega`: 1/size for 2SLS, 1/vv for GMMf."""

    sample: GroupSamples
    omega: Array

    @property
    def weights(self) -> Array:
        signal = self.omega * (self.sample.size * self.sample.x) ** 2
        return signal / _total(signal)

    @property
    def f(self) -> Array:
        s = self.sample
        return (_total(self.omega * (s.size * s.x) ** 2) / _total(self.omega * s.vv))[:, 0]

    def errors(self) -> tuple[Array, Array]:
        """b - beta, and its robust standard error from the structural residuals."""
        s = self.sample
        influence = self.omega * s.size * s.x
        influence = influence / _total(influence * s.size * s.x)
        error = _total(influence * s.size * s.u)
        squares = s.uu - 2 * error * s.uv + error**2 * s.vv + s.size * (s.u - error * s.x) ** 2
        return error[:, 0], np.sqrt(_total(influence**2 * squares))[:, 0]

    def bias_bound(self, benchmark: str) -> Array:
        s = self.sample
        if benchmark == "simplified":
            return np.ones(len(s.size))
        scaled = self.omega if benchmark == "mop" else 1.0
        t11, t12 = (_total(scaled * part) / _total(scaled * s.vv) for part in (s.uu, s.uv))
        w12, w2 = (self.omega * part / _total(self.omega * s.vv) for part in (s.uv, s.vv))
        d = 1 - 2 * w2
        return np.hypot((_total(w12) - 2 * w12 - t12 * d) / np.sqrt(t11 - t12**2), d).max(axis=1)

    def critical_values(self, benchmark: str, tau: float, alpha: float) -> Array:
        x = self.bias_bound(benchmark) / tau
        return patnaik_critical_value(effective_dof(self.omega * self.sample.vv, x), x, alpha)
