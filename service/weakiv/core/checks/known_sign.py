"""One instrument whose first stage has a known sign (Angrist and Kolesár 2024).

The laws of 2SLS and its t ratio depend on two numbers: λ, the mean of the first stage's t ratio, and ρ, the correlation
of the first stage's error with that of y - xβ.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from weakiv.core.reduced_form import ReducedForm
from weakiv.numerics.circle import Axis
from weakiv.numerics.distributions import normal_quantile
from weakiv.numerics.linalg import Array
from weakiv.numerics.roots import find_root

LEAST_STRENGTH = 0.84
"""The λ from which their bound on the median bias holds."""
_NODES = np.linspace(-7, 7, 2800)
_STRENGTHS = np.concatenate((np.arange(0, 4, 0.25), np.geomspace(4, 40, 8)))[:, None]


def median_bias(strength: float) -> float:
    """The most, as a share of OLS's, among the samples whose first stage has the right sign."""
    density = math.exp(-(strength**2) / 2) / math.sqrt(2 * math.pi)
    return density / (strength * float(special.ndtr(strength)) + density)


def rejection_rates(strengths: Array, rho: float, alpha: float) -> Array:
    """Of the t test. With f the first stage's t ratio and s AR's, t² = s² / (1 - 2ρ s/f + s²/f²)."""
    f, squared = strengths + _NODES, normal_quantile(alpha) ** 2
    a, half = f**2 - squared, squared * rho * f
    root = np.sqrt(np.maximum(half**2 + a * squared * f**2, 0))
    ends = (special.ndtr(((-half + sign * root) / a - rho * _NODES) / math.sqrt(1 - rho**2)) for sign in (1, -1))
    between, weights = np.abs(next(ends) - next(ends)), np.exp(-(_NODES**2) / 2)
    return np.where(a > 0, 1 - between, between) @ weights / weights.sum()


@lru_cache(maxsize=64)
def tolerable_endogeneity(alpha: float, size: float, least_strength: float = 0.0) -> float:
    """The largest |ρ| at which the t test rejects at most that often, whatever λ is from this one up."""

    def excess(rho: float) -> float:
        return float(rejection_rates(least_strength + _STRENGTHS, rho, alpha).max()) - 1.002 * size

    return 1.0 if excess(0.9999) <= 0 else 0.0 if excess(0) > 0 else find_root(excess, 0, 0.9999, 1e-4)


def endogeneity(form: ReducedForm, b: float) -> float:
    return -math.sin(float(Axis.of(form.w[:, :, 0, 0]).angle(b)))


def effects_within(form: ReducedForm, rho: float) -> tuple[float, float]:
    """The true effects at which |ρ| would be no larger."""
    axis = Axis.of(form.w[:, :, 0, 0])
    return axis.coefficient(-math.asin(rho)), axis.coefficient(math.asin(rho))
