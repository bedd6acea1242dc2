"""An outcome and a regressor as whole vectors, for the sums that need each row."""

from dataclasses import dataclass

import numpy as np

from weakiv.numerics.circle import Axis
from weakiv.numerics.linalg import Array
from weakiv.reduce.basis import Basis
from weakiv.reduce.design.matrix import Design
from weakiv.reduce.sources.in_memory import InMemory


@dataclass(frozen=True)
class Pair:
    """Net of the controls, scaled by the root of the weights, and turned by `axis` into two orthonormal vectors."""

    axis: Axis
    r: Array
    variables: Array
    residuals: Array
    """Of their first stages."""
    _turn: Array
    _design: Design
    _positions: list[int]

    @classmethod
    def of(cls, source: InMemory, basis: Basis, positions: Array) -> "Pair":
        coordinates = basis.coordinates(positions)
        axis = Axis.of(coordinates @ coordinates.T)
        turn = axis.standardiser / np.linalg.norm(coordinates[1])
        r, net = turn @ coordinates[:, : basis.k], turn @ basis.net(positions)
        source.spend_on_pass(4, 0)
        values = source.design.transformed(np.vstack((net, net - r @ basis.frame.instruments)))
        return cls(axis, r, values[:2], values[2:], turn, source.design, positions.tolist())

    def against_raw(self, instrument: Array) -> Array:
        """Its products with the two as they came, before the controls were taken out."""
        design = self._design
        unscaled = instrument if design.weights is None else instrument * np.sqrt(design.weights)
        columns = design.columns(shifted=False, first=min(self._positions))
        products = {j: unscaled @ values for j, values in columns if j in self._positions}
        return self._turn @ np.array([products[j] for j in self._positions])
