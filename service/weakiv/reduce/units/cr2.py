"""CR2, Bell and McCaffrey's degrees of freedom, and the tails of the noise: the sums behind `core.small_sample`."""

from functools import cached_property

import numpy as np

from weakiv.core.reduced_form import ReducedForm, Unavailable
from weakiv.core.units import NORMAL_KURTOSIS, Adjusted, Precision
from weakiv.numerics.linalg import (
    Array,
    block_traces,
    cholesky_solve,
    from_blocks,
    identity,
    pencil,
    positive_part,
    to_blocks,
)
from weakiv.reduce.basis import Basis
from weakiv.reduce.units.opened import Opened, outer_blocks
from weakiv.reduce.units.partition import Partition
from weakiv.reduce.units.stacks import Contributions
from weakiv.reduce.units.tally import Tally

_MANY_CONTROLS, _MUCH_LEVERAGE = 20, 0.1
"""Controls are many from this number, if they also take this share of the moments' variance."""


def own_instruments(first_stages: Array) -> Array:
    """For each regressor, the unit vector of its fit less the other regressors' fits."""
    scaled = first_stages / (np.linalg.norm(first_stages, axis=1, keepdims=True) + 1e-150)
    directions = scaled if len(scaled) == 1 else np.linalg.pinv(scaled).T
    sizes = np.linalg.norm(directions, axis=1, keepdims=True)
    return np.where(sizes > 0, directions / (sizes + 1e-300), identity(scaled.shape[1])[0])


def _between_units(found: Contributions, levels: Array | None) -> float:
    """Σ (s_g · s_h)² over g ≠ h, for the units' coordinates s. Rows have one more, in the level that they share."""
    shared = found.shared
    gram = shared.T @ shared if len(shared) > shared.shape[1] else shared @ shared.T
    total, with_itself = float(np.vdot(gram, gram)), np.vecdot(shared, shared)
    if levels is not None and found.in_level.any():
        levels, extra = np.unique(levels, return_inverse=True)[1], found.in_level
        by_level = np.array([np.bincount(levels, extra * each) for each in shared.T])
        total += 2 * float(np.vdot(by_level, by_level)) + float((np.bincount(levels, extra**2) ** 2).sum())
        with_itself = with_itself + extra**2
    return max(total - float(with_itself @ with_itself), 0)


class Adjustment:
    """`form` has the plain covariance. `is_one_way` says that it holds nothing from between the units."""

    def __init__(
        self, form: ReducedForm, basis: Basis, partition: Partition, tally: Tally, opened: Opened, is_one_way: bool
    ) -> None:
        self._form, self._basis, self._partition = form, basis, partition
        self._tally, self._opened, self._is_one_way = tally, opened, is_one_way
        self._stacks = [stack.adjusted(basis.fit, partition.power) for stack in opened.stacks]
        self._sums = basis.uncentred @ np.concatenate([each.sums for each in self._stacks])

    def _rest(self) -> Array:
        """What W holds beyond the opened units: the light ones, and the ties across a second dimension of clusters or
        across borders. The ties are never allowed to lower a variance."""
        form, opened = self._form, self._opened
        plain = np.concatenate([stack.plain_sums(self._basis.fit) for stack in opened.stacks])[opened.kept]
        factor = form.sampling.factor(form.n, form.sampling.residual_dof or form.n)
        rest = form.w - factor * outer_blocks(self._basis.uncentred @ plain)
        if not (self._is_one_way and self._partition.kind in ("row", "cluster")):
            scale = np.kron(block_traces(form.w), identity(form.k))
            rest = to_blocks(positive_part(from_blocks(rest), scale), form.k)
        return rest if opened.is_all else rest * max(opened.light_inflation / factor, 1)

    def _along(self, direction: Array) -> Contributions:
        each = [stack.along(direction) for stack in self._stacks]
        return Contributions(*map(np.concatenate, zip(*each, strict=True)))

    def _effective(self, found: Contributions, sizes: Array, reading: int) -> float:
        """(Σ size)² / Σ size² over all the units. Those not opened are taken to serve all instruments alike."""
        opened, (total, _, squares, _) = self._opened, self._tally.powers[reading]
        whole = (opened.information * opened.weights**reading)[opened.kept]
        own = sizes[opened.kept]
        if opened.is_all:
            return float(own.sum() ** 2 / (own @ own))
        left = max(1 - float(found.information[opened.kept].sum()), 0) / max(self._form.k * opened.light, 1e-12)
        rest, rest_squares = left * (total - whole.sum()), left**2 * max(squares - whole @ whole, 0)
        return float((own.sum() + rest) ** 2 / (own @ own + rest_squares))

    def _dof(self, found: Contributions) -> float:
        """Satterthwaite's, for the estimated variance of the moment under iid errors. Weights may be precisions or
        not, so the less of the two readings counts."""
        opened, levels = self._opened, self._opened.stacks[0].levels
        kept = Contributions(*(each[opened.kept] for each in found))
        between = _between_units(kept, None if levels is None else levels[opened.kept])
        total = kept.own.sum() + max(1 - kept.information.sum(), 0)
        dof = 1 / (1 / self._effective(found, found.own, 0) + between / total**2)
        if levels is None:  # a large effect that spans the units is taken to be even, as it is in a balanced panel
            dof *= found.information.sum() / found.tilted.sum()
        if self._basis.readings == 2:
            squares = found.own + np.vecdot(found.shared, found.shared)
            if levels is not None:
                squares += found.in_level**2
            dof = min(dof, self._effective(found, squares * opened.weights, 1))
        return max(float(dof), 1.0)

    def _unit_kurtosis(self, found: Contributions, direction: Array) -> Array:
        """Of each unit's sum over the root of its information, by reading and variable."""
        if self._partition.is_by_row:
            return self._tally.kurtosis(self._form.n)
        noise, by_reading = (self._sums @ direction) @ self._basis.to_noise.T, []
        for reading in range(self._basis.readings):
            sizes = found.information * self._opened.weights**reading
            is_moved = sizes > 1e-9 * sizes.max()
            squares = noise[is_moved] ** 2 / sizes[is_moved, None]
            variances = squares.mean(axis=0)
            kurtosis = (squares**2).mean(axis=0) / np.maximum(variances, 1e-150) ** 2
            by_reading.append(np.where(variances > 1e-20 / self._form.n, kurtosis, NORMAL_KURTOSIS))
        return np.array(by_reading)

    def _precision(self, direction: Array) -> tuple[Precision, int]:
        """And the reading of the weights that leaves the lighter tails."""
        found = self._along(direction)
        dof, kurtosis = self._dof(found), self._unit_kurtosis(found, direction)
        reading = int(kurtosis.max(axis=1).argmin())
        # The trace loses as large a share of its effective units to leverage as this instrument does.
        effective = min(
            self._effective(found, found.information * self._opened.weights**each, each)
            for each in range(self._basis.readings)
        )
        trace_dof = dof if self._form.k == 1 else max(min(dof / effective, 1) * self._tally.effective, 1)
        return Precision(dof, trace_dof, kurtosis[reading], self._tally.kurtosis(self._form.n)[reading]), reading

    def _pooled(self, reading: int) -> Array:
        form, opened = self._form, self._opened
        total = self._tally.powers[reading, 0] / form.k
        if self._partition.is_by_row:
            back = np.linalg.inv(self._basis.to_noise)
            return total * back @ self._tally.squares[reading] @ back.T / (form.sampling.residual_dof or form.n)
        sizes = opened.information * opened.weights**reading
        is_moved = sizes > 1e-9 * sizes.max()
        scaled = self._sums[is_moved] / np.sqrt(sizes[is_moved, None, None])
        return total * np.einsum("gik,gjk->ij", scaled, scaled) / len(scaled)

    def _for_many_controls(self, w: Array, pooled: Array) -> Array:
        """With many controls, a share of each adjusted residual's variance is the other units' (Cattaneo, Jansson and
        Newey 2018). We take that to be the pooled variance, and solve for the unit's own. Fixed effects are not
        counted, since they mix a unit's noise with its close neighbours' only."""
        form, count = self._form, self._tally.count
        controls = float(len(self._basis.columns.controls) - form.sampling.dummies)
        if controls < _MANY_CONTROLS or (taken := 1 - 1 / self._opened.inflation) < _MUCH_LEVERAGE:
            return w
        controls = min(controls, count * taken)
        excess = max(1 - pencil(form.k * pooled[:2, :2], block_traces(w)[:2, :2])[0], 0)
        return w * (1 + excess * controls / (count - controls))

    @cached_property
    def _gmmf_dof(self) -> float | None:
        form = self._form
        if form.k == 1 or len(self._basis.first_stages) > 1:
            return None
        try:
            direction = cholesky_solve(form.require_invertible(form.w[1, 1], "W2"), form.r[1])
        except Unavailable:
            return None
        return self._dof(self._along(own_instruments(direction[None])[0]))

    def adjusted(self) -> Adjusted:
        w = outer_blocks(self._sums[self._opened.kept])
        if not (self._opened.is_all and self._is_one_way):
            w = w + self._rest()
        precisions, readings = zip(*map(self._precision, own_instruments(self._basis.first_stages)), strict=True)
        pooled = self._pooled(readings[0])
        return Adjusted(self._for_many_controls(w, pooled), pooled, precisions, self._gmmf_dof)
