"""How much independent information a sample holds, and the sums by unit that small samples call for.

A unit is a row, a cluster, or a run of periods. L_g is the sum over unit g of the squares of the orthonormal
instruments, so that the L_g add to k.
"""

from dataclasses import dataclass
from typing import Literal

from scipy import special

from weakiv.numerics.linalg import Array

UnitKind = Literal["row", "cluster", "period run", "area", "sector"]
Flaw = Literal["few", "leverage", "skewness", "persistence"]
EXACT_FIT = 1 - 1e-8
"""A leverage above this is one."""
SLIGHT = 0.03
"""An error of this share in a variance moves a 5% test by a third of a point."""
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
    tails: float = 0.0
    """What skewed or heavy-tailed first-stage residuals add to 1 / `dof`."""
    unmixing: float = 1.0
    """What the variance gains once the noise that many controls carry from unit to unit is put back."""
    pooled: Array | None = None
    """The traces if all units were equally noisy, times how far skewed residuals call for that floor."""


@dataclass(frozen=True)
class Units:
    kind: UnitKind
    count: float
    effective: float
    """G* = k² / Σ L_g² (after Carter, Schnepel and Steigerwald 2017). With weights, the less of two readings."""
    max_leverage: float
    lone: str | None = None
    """A unit that the instruments fit exactly, by name."""
    centre: Array | None = None
    jackknife: Jackknife | None = None
    flips: Flips | None = None
    inflation: float = 1.0
    """Σ tr Z_g'(I - H0_gg)⁻¹Z_g / k: what fitting the controls takes from the moments' variance. It is 2 for pairs."""
    skewness: float = 0.0
    """The most that the residuals' own skewness can give a moment."""
    shortfall: float = 0.0
    """The share of a series' long-run variance that its covariance misses."""

    @property
    def careful_traces(self) -> Array | None:
        """The jackknife adjusts twice for the controls' leverage, where once makes a variance unbiased."""
        return None if self.jackknife is None else self.jackknife.traces * self.jackknife.unmixing / self.inflation

    @property
    def care(self) -> float:
        """0 where the large-sample formulas serve as well as the careful ones, rising to 1 where they do not."""
        return max(
            care_for(self.effective),
            ramp(self.inflation, 1 + SLIGHT, 1.08),
            ramp(self.skewness, 0.12, 0.25),
            ramp(self.shortfall, SLIGHT, 0.08),
        )


def ramp(value: float, start: float, end: float) -> float:
    """From 0 to 1, so that no rule has an edge."""
    return min(max((value - start) / (end - start), 0.0), 1.0)


def care_for(effective: float) -> float:
    return ramp(1 / effective, 1 / 200, 1 / 100)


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
