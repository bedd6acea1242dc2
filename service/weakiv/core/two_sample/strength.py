"""How strong the variants are: for IVW, for its debiased form, and for each exposure given the others."""

import math

import numpy as np

from weakiv.core.reduced_form import ReducedForm
from weakiv.core.strength.bias_bound import NagarBias
from weakiv.core.two_sample.summary import Summary, solved, trace
from weakiv.numerics.linalg import Array, identity

CONDITION = 20
"""Ye, Shao and Kang's (2021) rule for (mean F - 1) sqrt(k)."""


def generalized_f(s: Summary, j: int = 0) -> float:
    return float(s.gram[j + 1, j + 1] / s.noise[j + 1, j + 1])


def noise_spectrum(s: Summary) -> Array:
    """The eigenvalues of the weighted W2."""
    return np.linalg.eigvalsh(s.w[1, 1]).ravel()


def bias_bound(s: Summary) -> float:
    """Montiel Olea and Pflueger's B. For independent variants the matrices behind it are diagonal."""
    if s.w.shape[-1] > 1:
        bias = NagarBias(ReducedForm(s.k, s.r[:, 0], s.w[:, :, 0], s.noise, identity(s.k)), identity(s.k))
        return bias.gmm([s.axis])[0]
    cross, own = (s.noise[i, 1] - 2 * s.w[i, 1].ravel() for i in (0, 1))
    return float(np.hypot((cross - s.axis.centre * own) / s.axis.scale, own).max() / s.noise[1, 1])


def apart_from_others(gram: Array, j: int) -> Array:
    """The combination of traits that is exposure j less its fit on the other exposures."""
    others, d = [i for i in range(1, len(gram)) if i != j + 1], identity(len(gram))[j + 1].copy()
    d[others] = -np.linalg.solve(gram[np.ix_(others, others)], gram[others, j + 1])
    return d


def _mean_f(s: Summary, d: Array) -> float:
    return float(np.vdot(s.combined(d), solved(s.covariance(d, d), s.combined(d)))) / s.k


def mean_f(s: Summary, j: int) -> float:
    """It is the robust F."""
    return _mean_f(s, identity(s.m + 1)[j + 1])


def conditional_f(s: Summary, j: int) -> float:
    """Sanderson, Spiller and Bowden's (2021), as the MVMR package has it: an unweighted fit, and k as the divisor."""
    flat = s.effects.reshape(s.m + 1, -1)
    return _mean_f(s, apart_from_others(flat @ flat.T, j))


def condition(s: Summary, j: int) -> float:
    return (conditional_f(s, j) - 1) * math.sqrt(s.k)


def weighted_condition(s: Summary, j: int) -> float:
    """Our variant: the same for the sums that debiased IVW really divides by. With equal errors the two agree."""
    d = apart_from_others(s.gram, j)
    own = s.covariance(d, d)
    return float((d @ s.gram @ d - trace(own)) / math.sqrt(np.vdot(own, own)))
