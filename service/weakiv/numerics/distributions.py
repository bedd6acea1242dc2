"""Reference distributions from `scipy.special`. A `dof` of None is the large-sample limit."""

import numpy as np
from scipy import special

from weakiv.numerics.linalg import Array

# Past this noncentrality the exact series is slow, and Sankaran's approximation is good to 1e-9.
_HUGE = 1e6


def normal_quantile(alpha: float) -> float:
    """The two-sided critical value."""
    return -float(special.ndtri(alpha / 2))


def t_quantile(alpha: float, dof: float | None) -> float:
    return normal_quantile(alpha) if dof is None else -float(special.stdtrit(dof, alpha / 2))


def t_tails(statistics: Array | float, dof: float | None) -> Array:
    """Two-sided p-values."""
    return 2 * (special.ndtr(-np.abs(statistics)) if dof is None else special.stdtr(dof, -np.abs(statistics)))


def t_tail(statistic: float, dof: float | None) -> float:
    return float(t_tails(statistic, dof))


def f_quantile(alpha: float, k: float, dof: float | None) -> float:
    return float(special.chdtri(k, alpha) / k if dof is None else special.fdtri(k, dof, 1 - alpha))


def f_tail(statistic: Array | float, k: float, dof: float | None) -> Array:
    statistic = np.maximum(statistic, 0)
    return np.asarray(special.chdtrc(k, k * statistic) if dof is None else special.fdtrc(k, dof, statistic))


def _sankaran(dof: Array, noncentrality: Array) -> tuple[Array, Array, Array]:
    """(X / E X)^h is nearly normal: h, and that normal's mean and standard deviation."""
    mean, spread = dof + noncentrality, dof + 2 * noncentrality
    h = 1 - 2 / 3 * (mean / spread) * (dof + 3 * noncentrality) / spread
    p, m = spread / mean / mean, (h - 1) * (1 - 3 * h)
    return h, 1 + h * p * (h - 1 - (2 - h) * m * p / 2), h * np.sqrt(2 * p) * (1 + m * p / 2)


def ncx2_quantile(alpha: float, dof: Array, noncentrality: Array) -> Array:
    """The upper `alpha` point of the noncentral chi-squared distribution."""
    exact = special.chndtrix(1 - alpha, dof, np.minimum(noncentrality, _HUGE))
    if noncentrality.max() <= _HUGE:
        return exact
    h, mean, deviation = _sankaran(dof, np.maximum(noncentrality, _HUGE))
    approximate = (dof + noncentrality) * (mean - deviation * special.ndtri(alpha)) ** (1 / h)
    return np.where(noncentrality > _HUGE, approximate, exact)


def ncx2_tail(value: Array, dof: Array, noncentrality: Array) -> Array:
    # Forty standard deviations out the tail is zero, and the series would only waste time.
    value = np.minimum(value, dof + noncentrality + 80 * np.sqrt(dof + noncentrality) + 200)
    exact = 1 - special.chndtr(value, dof, np.minimum(noncentrality, _HUGE))
    if noncentrality.max() <= _HUGE:
        return exact
    h, mean, deviation = _sankaran(dof, np.maximum(noncentrality, _HUGE))
    approximate = special.ndtr((mean - (value / (dof + noncentrality)) ** h) / deviation)
    return np.where(noncentrality > _HUGE, approximate, exact)
