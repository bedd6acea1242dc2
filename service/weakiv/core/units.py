"""How much independent information a sample holds, and the sums by unit that small samples call for.

A unit is a row, a cluster, or a run of periods. L_g is the sum over unit g of the squares of the orthonormal
instruments, so that the L_g add to k.
"""

from dataclasses import dataclass
from typing import Literal

from scipy import special

from weakiv.numerics.linalg import Array

UnitKind = Literal["row", "cluster", "period run", "area", "sector"]
Flaw = Literal["few", "leverage", "tails", "persistence"]
EXACT_FIT = 1 - 1e-8
"""A leverage above this is one."""
NORMAL_KURTOSIS = 3.0
SLIGHT = 0.03
"""An error of this share in a variance moves a 5% test by a third of a point."""
FEW_UNITS = 200
"""With fewer, a report compares the large-sample results with the wild bootstrap."""
_NOMINAL, _TOLERATED = 0.05, 0.06


@dataclass(frozen=True)
class Precision:
    """How well the units measure the noise in one coefficient's own instrument."""

    dof: float
    """Bell and McCaffrey's degrees of freedom, ν."""
    trace_dof: float
    """The same for the trace of W2, to which every instrument contributes."""
    kurtosis: Array
    """Of the units' noise: in the 2SLS residual, and then in each regressor."""
    row_kurtosis: Array
    """The same of the rows' noise."""


@dataclass(frozen=True)
class Adjusted:
    """The covariance of the moments, adjusted for each unit's leverage. `core.small_sample` builds on it."""

    w: Array
    """CR2, which for rows is HC2, in the blocks of `ReducedForm.w`."""
    pooled: Array
    """The covariance of one instrument's moments if all units were equally noisy: (m + 1) x (m + 1)."""
    precisions: tuple[Precision, ...]
    """One for each regressor."""
    gmmf_dof: float | None = None
    """ν for GMMf's instrument."""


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
    """G* = k² / Σ L_g² (after Carter, Schnepel and Steigerwald 2017). With weights, the less of two readings."""
    max_leverage: float
    lone: str | None = None
    """A unit that the instruments fit exactly, by name."""
    centre: Array | None = None
    jackknife: Jackknife | None = None
    flips: Flips | None = None
    """These three serve rows for comparison, and are there where the units `are_few`."""
    adjusted: Adjusted | None = None
    """None in a sample so large and even that the adjustment would change nothing."""
    inflation: float = 1.0
    """Σ tr Z_g'(I - H0_gg)⁻¹Z_g / k: what fitting the controls takes from the moments' variance. It is 2 for pairs."""
    kurtosis: float = NORMAL_KURTOSIS
    """The largest among the residuals, by row."""
    shortfall: float = 0.0
    """The share of a series' long-run variance that its covariance misses."""

    @property
    def effective_after_tails(self) -> float:
        return discounted_for_tails(self.effective, self.kurtosis)

    @property
    def are_few(self) -> bool:
        """Or as good as few, because of heavy tails, leverage or persistence."""
        return self.effective_after_tails < FEW_UNITS or self.inflation > 1 + SLIGHT or self.shortfall > SLIGHT


def discounted_for_tails(dof: float, kurtosis: float) -> float:
    """A sample variance has the relative variance (κ - 1)/n, and so is as noisy as a normal one from 2n/(κ - 1)."""
    return 2 * dof / (max(kurtosis, NORMAL_KURTOSIS) - 1)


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
