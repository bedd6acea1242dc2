"""The leave-out sums behind the methods for many instruments, with one regressor.

H, H0 and P = H - H0 are the hat matrices of the first stage, the controls and the instruments, and M = I - H. One
matrix serves every method (Kolesár 2013; for clusters, Frandsen, Leslie and McIntyre 2025):

    G = P - blockdiag(P_gg (I - H_gg)⁻¹) M.

Its block for each unit is zero, so a unit's own error never enters its instrument Gx.
"""

from dataclasses import dataclass, replace

import numpy as np

from weakiv.core.units import is_too_noisy
from weakiv.numerics.circle import Axis
from weakiv.numerics.linalg import Array

MANY = 15
"""Instruments, from which the leave-out methods' approximations hold."""
SEVERAL = 5
"""Instruments, from which UJIVE can be sound where 2SLS is not."""
FEWEST_UNITS, ENOUGH_UNITS = 15, 30


@dataclass(frozen=True)
class Instrumented:
    """The sums behind w'y / w'x, for any one instrument w. The variables are those of `LeaveOut`."""

    axis: Axis
    products: Array
    """w' times each variable."""
    covariance: Array
    """Of the scores of those."""

    @property
    def estimate(self) -> float:
        return self.axis.centre + self.axis.scale * float(self.products[0] / self.products[1])

    @property
    def variance(self) -> float:
        a = np.array((1.0, -self.products[0] / self.products[1]))
        return float(a @ self.covariance @ a * (self.axis.scale / self.products[1]) ** 2)


@dataclass(frozen=True)
class LeaveOut:
    """Index 0 is (y - centre x) / scale and 1 is x, net of the controls and in one common unit."""

    axis: Axis
    signal: Array
    """v_a' G v_b."""
    pairs: Array | None
    """Σ (s_g^a · s_h^b)(s_g^c · s_h^d) over g ≠ h, where s_g = Z_g'(I - H_gg)^-½ v_g. For independent units only."""
    plain: Array
    """The covariance of the scores v_a ∘ Gx."""
    spread: Array
    """That of v_a ∘ Gx + Mx ∘ G'v_a, which allows effects to differ."""
    classic: Array | None = None
    """For rows, UJIVE as Kolesár's working paper has it: the estimate, its plain variance, and perhaps the other."""
    noise: Array | None = None
    """`pairs` of the errors alone, with s_g = Z_g'(I - H_gg)⁻¹ (Mv)_g, so that a strong first stage adds nothing."""

    def net(self, heterogeneous: bool = False) -> Instrumented:
        return Instrumented(self.axis, self.signal[:, 1], self.spread if heterogeneous else self.plain)

    def with_classic(self, sums: Instrumented) -> "LeaveOut":
        return replace(self, classic=np.array((sums.estimate, sums.variance)))


def between_units(products: Array, within: Array) -> Array:
    """`pairs`, from the products of the blocks of all units' meat, less those of each unit with itself."""
    return products.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3) - within.reshape(2, 2, 2, 2)


def are_many(k: int, n: float, effective: float) -> bool:
    """AR, K and CLR need k³ to be small beside n (Andrews and Stock 2007), and a W that is not noisy."""
    return k >= MANY and effective >= ENOUGH_UNITS and (k**3 > n or is_too_noisy(k, effective))
