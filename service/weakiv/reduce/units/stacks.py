"""What the diagnosis reads from a unit's rows: its leverage, and its sums adjusted for leverage."""

from dataclasses import dataclass
from functools import cached_property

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

    def _split(self, rows: Array) -> tuple[Array, Array, Array, Array]:
        """The controls; those with the instruments; the instruments; the variables."""
        first = rows[..., : -self.variables]
        return first[..., : -self.k], first, first[..., -self.k :], rows[..., -self.variables :]

    @property
    def information(self) -> Array:
        """Each unit's L."""
        z = self._split(self.plain)[2]
        return np.einsum("gik,gik->g", z, z)

    @cached_property
    def _controls(self) -> Projection:
        return Projection(self._split(self.tilted)[0])

    @property
    def inflated(self) -> Array:
        """tr Z'(I - H0)⁻¹Z in each unit."""
        z = self._split(self.tilted)[2]
        return np.einsum("gik,gik->g", z, self._controls.residual_power(z, 1))

    def largest_leverage(self) -> tuple[float, object | None]:
        """Of the first stage, and a unit that it fits exactly. What the controls alone fit exactly is passed over."""
        controls, first, _, _ = self._split(self.tilted)
        gram, chosen = Projection(first).gram, np.arange(len(first))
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

    def sums(self, fit: Array, power: float) -> Array:
        """Z' times the variables and times their first-stage residuals, each as it is and adjusted.

        The variables are adjusted for the controls' leverage, by `power`, and the residuals for the first stage's.
        """
        _, _, z, variables = self._split(self.plain)
        _, first, tilted_z, tilted = self._split(self.tilted)
        null = self._controls.residual_power(tilted, power)
        left_out = Projection(first).residual_power(tilted - tilted_z @ fit.T, 1)
        return np.array(
            (
                variables.mT @ z,
                null.mT @ (tilted_z if power == 1 else z),
                (variables - z @ fit.T).mT @ z,
                left_out.mT @ tilted_z,
            )
        )
