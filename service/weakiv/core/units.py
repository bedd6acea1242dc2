"""How much independent information a sample holds, and the sums by unit that small samples call for.

A unit is a row, a cluster, or a run of periods. L_g is the sum over unit g of the squares of the orthonormal
instruments, so that the L_g add to k.
"""

from dataclasses import dataclass
from typing import Literal

from scipy import special

from weakiv.numerics.linalg import Array

UnitKind = Literal["row", "cluster", "period run", "area", "sector"]
EXACT_FIT = 1 - 1e-8
"""A leverage above this is one."""
_NOMINAL, _TOLERATED = 0.05, 0.06


@dataclass(frozen=True)
class Flips:
    """What the wild bootstrap needs."""

    sums: Array
    """Z'[y - X centre, X] in each of the heaviest units, adjusted for the controls' leverage: (units, m + 1, k)."""
    rest: Array | None
    """The covariance, in blocks, of the other units and of any further dimension of clusters."""


@dataclass(frozen=True)
class Jackknife:
    """The moments' noise, measured by leaving out each unit in turn."""

    traces: Array
    """Of the blocks of W, for [y - X centre, X]."""
    dof: float


@dataclass(frozen=True)
class Units:
    kind: UnitKind
    count: float
    effective: float
    """G* = k² / Σ L_g² (after Carter, Schnepel and Steigerwald 2017)."""
    max_leverage: float
    lone: str | None = None
    """A unit that the instruments fit exactly, by name."""
    centre: Array | None = None
    jackknife: Jackknife | None = None
    flips: Flips | None = None


def true_size(k: int, effective: float, iid_dof: float | None = None) -> float:
    """How often a large-sample AR test at 5% would reject, given the noise in W.

    W is about as noisy as a Wishart matrix with η = G* (k + 1) / 2k degrees of freedom, so Hotelling's law
    applies. Under iid errors only a variance is estimated.
    """
    critical = special.chdtri(k, _NOMINAL) / k
    if iid_dof is not None:
        return float(special.fdtrc(k, iid_dof, critical))
    eta = effective * (k + 1) / (2 * k)
    return 1.0 if eta <= k else float(special.fdtrc(k, eta - k + 1, critical * (eta - k + 1) / eta))


def is_too_noisy(k: int, effective: float, iid_dof: float | None = None) -> bool:
    return true_size(k, effective, iid_dof) > _TOLERATED
