"""What the diagnosis reads from a unit's rows: its leverage, and its sums adjusted for leverage."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from weakiv.core.units import EXACT_FIT
from weakiv.numerics.linalg import Array
from weakiv.reduce.units.hat import Projection


@dataclass(frozen=True)
class Frame:
    """Orthonormal combinations of the design's columns."""

    controls: Array
    instruments: Array
    variables: Array
    residuals: Array
    noise: Array
    """Takes the `residuals` to those of y - X tsls and of each regressor."""
    readings: int
    """2 where there are weights that may or may not be precisions."""

    def read(self, information: Array, root: Array | None) -> Array:
        """Each row's L in each reading, given the root of its weight."""
        return (
            information[None] if root is None or self.readings == 1 else np.array((information, information * root**2))
        )

    @property
    def transform(self) -> Array:
        return np.concatenate((self.controls, self.instruments, self.variables))


@dataclass(frozen=True)
class Stack:
    """Units' coordinates, as (units, rows, columns). Any rows with the same Gram matrices serve as well."""

    names: list[object]
    plain: Array
    tilted: Array
    k: int
    variables: int
    weights: Array | None = None
    levels: Array | None = None
    tilt: Array | None = None
    """For units that are rows: each one's weight, its level of the largest absorbed effect, and the ratio of its
    tilted coordinates to its plain ones."""

    def _split(self, rows: Array) -> tuple[Array, Array, Array, Array]:
        """The controls; those with the instruments; the instruments; the variables."""
        first = rows[..., : -self.variables]
        return first[..., : -self.k], first, first[..., -self.k :], rows[..., -self.variables :]

    @cached_property
    def information(self) -> Array:
        """Each unit's L."""
        z = self._split(self.plain)[2]
        return np.einsum("gik,gik->g", z, z)

    @cached_property
    def _controls(self) -> Projection:
        return Projection(self._split(self.tilted)[0])

    @cached_property
    def _first_stage(self) -> Projection:
        return Projection(self._split(self.tilted)[1])

    @property
    def inflated(self) -> Array:
        """tr Z'(I - H0)⁻¹Z in each unit."""
        z = self._split(self.tilted)[2]
        return np.einsum("gik,gik->g", z, self._controls.residual_power(z, 1))

    def largest_leverage(self) -> tuple[float, object | None]:
        """Of the first stage, and a unit that it fits exactly. What the controls alone fit exactly is passed over."""
        controls, first, _, _ = self._split(self.tilted)
        gram, chosen = self._first_stage.gram, np.arange(len(first))
        if len(gram) > 8 and self.plain is self.tilted:
            # A few products bound each largest eigenvalue, which spares most of the eigenproblems.
            bound = np.linalg.norm(np.linalg.matrix_power(gram, 4), axis=(1, 2)) ** 0.25
            floor = np.linalg.eigvalsh(gram[bound.argmax()])[-1]
            chosen = chosen if floor > EXACT_FIT else np.flatnonzero(bound >= floor * (1 - 1e-9))
        values = np.linalg.eigvalsh(gram[chosen])
        exact = (values > EXACT_FIT).sum(axis=1)
        if exact.any():
            exact -= (np.linalg.eigvalsh(Projection(controls[chosen]).gram) > EXACT_FIT).sum(axis=1)
            if exact.max() > 0:
                return 1.0, self.names[chosen[exact.argmax()]]
        leverage = np.where(values > EXACT_FIT, 0, values).max(axis=1)
        if self.plain is not self.tilted:  # the main effect's part is taken as even, which it is in a balanced panel
            ratio = (self._split(self.plain)[1] ** 2).sum(axis=(1, 2)) / ((first**2).sum(axis=(1, 2)) + 1e-300)
            leverage = np.where(leverage > 0, 1 - ratio * (1 - leverage), 0)
        return float(leverage.max()), None

    def _residuals(self, rows: Array, fit: Array) -> Array:
        _, _, z, variables = self._split(rows)
        return variables - z @ fit.T

    def plain_sums(self, fit: Array) -> Array:
        """Z' times the variables' first-stage residuals, of shape (units, variables, k). `fit` is Z' times them."""
        return self._residuals(self.plain, fit).mT @ self._split(self.plain)[2]

    def adjusted(self, fit: Array, power: float) -> "AdjustedSums":
        """With each unit's instruments multiplied by (I - H_gg)^-power, for the first stage's H: CR2 at ½, CR3 at 1."""
        z, (_, first, tilted_z, _) = self._split(self.plain)[2], self._split(self.tilted)
        adjusted = self._first_stage.residual_power(tilted_z if power == 1 else z, power)
        return AdjustedSums(self, self._residuals(self.tilted, fit).mT @ adjusted, z, tilted_z, adjusted, first, power)

    def null_sums(self, power: float) -> tuple[Array, Array]:
        """Z' times the variables themselves: as they are, and adjusted for the controls' leverage."""
        _, _, z, variables = self._split(self.plain)
        _, _, tilted_z, tilted = self._split(self.tilted)
        return variables.mT @ z, self._controls.residual_power(tilted, power).mT @ (tilted_z if power == 1 else z)


class Contributions(NamedTuple):
    """What each unit gives to the variance of one instrument's moment, if the errors are iid."""

    information: Array
    """Its L, for this instrument."""
    own: Array
    """The mean of its squared sum."""
    shared: Array
    """Its coordinates in the first stage. Fitting that makes two units' sums covary by minus their inner product."""
    in_level: Array
    """For a row, its coordinate in its level of the largest effect, which `shared` leaves out."""
    tilted: Array
    """Its L, adjusted for the leverage of that effect."""


@dataclass(frozen=True)
class AdjustedSums:
    stack: Stack
    sums: Array
    """Of shape (units, variables, k)."""
    _z: Array
    _tilted_z: Array
    _adjusted: Array
    _first_stage: Array
    _power: float

    def along(self, direction: Array) -> Contributions:
        """For the instrument Z times this unit vector."""
        z, tilted, adjusted = (each @ direction for each in (self._z, self._tilted_z, self._adjusted))
        information, tilted_information = np.vecdot(z, z), np.vecdot(tilted, tilted)
        own = np.vecdot(tilted, adjusted) if self._power == 1 else information
        tilt = self.stack.tilt
        in_level = np.zeros(len(z)) if tilt is None else adjusted[:, 0] * np.sqrt(np.maximum(tilt**2 - 1, 0))
        shared = np.einsum("gr,grp->gp", adjusted, self._first_stage)
        return Contributions(information, own, shared, in_level, tilted_information)
