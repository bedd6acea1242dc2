"""How strong an omitted variable must be to overturn the result of one instrument (Cinelli and Hazlett 2025).

Let it explain a share z of the instrument, and y of the outcome less bx, given the rest. It could then move that
outcome's reduced form by sqrt(yz / (1 - z)) sqrt(dof) homoskedastic standard errors, and would multiply the standard
error by sqrt((1 - y) / (1 - z)). The first is algebra. The second is exact for homoskedastic errors; applying it to the
other covariances is our approximation.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from weakiv.core.inference.confidence_set import ConfidenceSet
from weakiv.core.inference.inversion import around, invert, with_ends
from weakiv.core.reduced_form import ReducedForm, Unavailable
from weakiv.core.small_sample import Noise
from weakiv.numerics.circle import Axis, directions, even_angles
from weakiv.numerics.distributions import t_quantile
from weakiv.numerics.linalg import Array, pencil, triangle_of
from weakiv.numerics.roots import find_root


@dataclass(frozen=True)
class Sensitivity:
    form: ReducedForm
    noise: Noise
    alpha: float

    @cached_property
    def _critical(self) -> float:
        """With the omitted variable's own degree of freedom."""
        dof, own = self.form.sampling.residual_dof, self.noise.dof
        if dof is None or dof < 2:
            raise Unavailable("missing_statistics", "it needs `residual_dof`, of 2 or more")
        return t_quantile(self.alpha, dof - 1 if own == dof else own) * math.sqrt(dof / (dof - 1))

    def _sizes(self, a: Array) -> tuple[Array, Array, Array]:
        """For combinations of [y, x]: the reduced form, its critical value, and the norm of its residuals."""
        form = self.form
        noise, squares = np.vecdot(a @ self.noise.w[:, :, 0, 0], a), np.vecdot(a @ form.sigma, a) * form.sigma_divisor
        return np.abs(a @ form.r[:, 0]), self._critical * np.sqrt(np.maximum(noise, 0)), np.sqrt(squares)

    def _margin(self, a: Array, z: float, y: float) -> Array:
        """Positive where no omitted variable within these bounds would make the reduced form insignificant."""
        size, critical, residuals = self._sizes(a)
        worst = np.minimum(z * residuals**2 / (critical**2 + z * residuals**2), y)
        return size * math.sqrt(1 - z) - critical * np.sqrt(1 - worst) - residuals * np.sqrt(z * worst)

    def robustness_value(self, beta0: float, is_extreme: bool) -> float:
        """The least share, of both or of the instrument alone, at which the set takes in beta0 or is unbounded."""

        def margin(share: float) -> float:
            return float(self._margin(np.array(((1, -beta0), (0, 1))), share, 1 if is_extreme else share).min())

        return find_root(margin, 0, 1, 1e-12) if margin(0) > 0 else 0.0

    def confidence_set(self, z: float, y: float) -> ConfidenceSet:
        axis = Axis.of(self.form.sigma)
        outcome, regressor = axis.standardiser @ self.form.r[:, 0]
        nodes = np.concatenate((even_angles(64), around(np.array([math.atan2(outcome, regressor)]), 1e-6)))
        return invert(lambda theta: self._margin(directions(theta) @ axis.standardiser, z, y), axis, with_ends(nodes))

    def contour(self, b: float, z: Array) -> Array:
        """For each z, the least y at which the set takes in b; NaN if there is none."""
        (size,), (critical,), (residuals,) = self._sizes(np.array([[1, -b]]))
        reach = np.hypot(critical, residuals * np.sqrt(z))
        angle = np.arctan2(residuals * np.sqrt(z), critical) - np.arccos(size * np.sqrt(1 - z) / reach)
        return np.sin(np.maximum(angle, 0)) ** 2


def strength_of(coordinates: Array, own: int) -> tuple[float, float]:
    """A control's partial R² with the instrument, and its largest with y - bx over all b.

    The rows are the control's `own` columns, the instrument, x and y, each net of the other controls.
    """
    with_control = triangle_of(coordinates)
    without = triangle_of(coordinates[own:])
    left, whole = with_control[own + 1 :, own + 1 :], without[1:, 1:]
    of_instrument = 1 - (with_control[own, own] / without[0, 0]) ** 2
    return max(float(of_instrument), 0), max(1 - pencil(left.T @ left, whole.T @ whole)[0], 0)


def bounds(of_instrument: float, of_outcome: float, multiple: float) -> tuple[float, float]:
    """z and y for an omitted variable that many times as strong as the control (Cinelli and Hazlett 2020)."""
    z = multiple * of_instrument / (1 - of_instrument)
    if z >= 1:
        raise Unavailable("impossible_bound", "such a variable would explain more than all of the instrument")
    shared = z * of_instrument / (1 - multiple * of_instrument)
    gain = (math.sqrt(multiple) + math.sqrt(shared)) ** 2 / (1 - shared)
    return z, min(gain * of_outcome / (1 - of_outcome), 1)
