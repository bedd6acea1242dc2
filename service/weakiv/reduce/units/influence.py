"""2SLS and the effective F without each row or cluster, exactly, and with no refit.

Leaving out unit g is adding a dummy for each of its rows. That takes v_g' (I - H_gg)⁻¹ v_g from a residual sum of
squares, and adds H_(·g) (I - H_gg)⁻¹ v_g to the other rows' residuals.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from weakiv.core.units import EXACT_FIT
from weakiv.numerics.linalg import SINGULAR, Array, eigenvalues
from weakiv.reduce.covariance.kinds import KINDS
from weakiv.reduce.covariance.scores import Known
from weakiv.reduce.units.hat import batches, diagonals, residual_power
from weakiv.reduce.units.jackknife import Rows
from weakiv.reduce.units.tally import heaviest

SHOWN = 10
_SCORES_AT_A_TIME, _CELLS_AT_A_TIME = 60, 4_000_000


class Omission(NamedTuple):
    """The figures without one unit, with an entry for each regressor. Those that it alone identifies are NaN."""

    unit: str
    leverage: float
    estimate: list[float]
    f_effective: list[float]


def _distinct(codes: Array) -> int:
    return int(np.count_nonzero(np.bincount(codes)))


@dataclass(frozen=True)
class Influence:
    rows: Rows

    @cached_property
    def _clusters(self) -> Array | None:
        partition = self.rows.geometry.diagnosis.partition
        return self.rows.source.sample.groups(partition.grouping) if partition.kind == "cluster" else None

    @cached_property
    def _columns(self) -> tuple[Array, Array, Array, Array]:
        """The orthonormal controls with the instruments, the instruments, [y, X] net of the controls, and of both."""
        frame, (count, k), net = (
            self.rows.frame,
            self.rows.form.r.shape,
            self.rows.geometry.basis.net(self.rows.geometry.basis.columns.variables),
        )
        values = self.rows.vectors(np.concatenate((frame.controls, frame.instruments, net)))
        first, variables = values[:-count], values[-count:]
        return first, first[-k:], variables, variables - self.rows.form.r @ first[-k:]

    @cached_property
    def _leverages(self) -> tuple[Array, Array]:
        """Of whole rows, in the controls and in the first stage."""
        design, (first, z, _, _) = self.rows.source.design, self._columns
        total = np.einsum("ij,ij->j", first, first)
        if design.absorbed:
            total += diagonals(design, self.rows.frame.controls[:0]) * (1 if design.copies is None else design.copies)
        return total - np.einsum("ij,ij->j", z, z), total

    @cached_property
    def _left_out(self) -> tuple[Array, Array]:
        """(I - H_gg)⁻¹ times [y, X, Z] for the controls' H, and times the residuals for the first stage's."""
        (_, z, variables, residuals), frame = self._columns, self.rows.frame
        both, design = np.concatenate((variables, z)), self.rows.source.design
        if self._clusters is None:
            return both * residual_power(self._leverages[0], 1), residuals * residual_power(self._leverages[1], 1)
        net, left = np.empty_like(both), np.empty_like(residuals)
        for batch in batches(design, self._clusters, np.concatenate((frame.controls, frame.instruments))):
            first = batch.tilted(batch.coordinates)
            batch.adjust(first[..., : -len(z)], both, 1, net)
            batch.adjust(first, residuals, 1, left)
        return net, left

    def _signals(self) -> Array:
        """X'P[y, X] without each unit."""
        (_, _, variables, residuals), (net, left), r = self._columns, self._left_out, self.rows.form.r
        change = residuals[1:, None] * left - variables[1:, None] * net[: len(r)]
        if self._clusters is not None:
            change = np.array([[np.bincount(self._clusters, each) for each in part] for part in change])
        return change.transpose(2, 0, 1) + r[1:] @ r.T

    def _estimates(self, signals: Array) -> Array:
        x = self.rows.form.r[1:]
        if len(x) == 1:
            return np.where(signals[:, :, 1] > 1e-9 * (x @ x.T), signals[:, :, 0] / signals[:, :, 1], np.nan)
        white = np.linalg.inv(np.linalg.cholesky(x @ x.T))
        values, vectors = np.linalg.eigh(white @ signals[:, :, 1:] @ white.T)
        values[values < 1e-9] = np.nan
        return np.matvec(vectors, np.matvec(vectors.mT, signals[:, :, 0] @ white.T) / values) @ white

    def _refitted(self, values: Array, left_out: Array, basis: Array, inside: Array) -> Array:
        """Residuals on `basis` and the effects when each of some units is left out: (units, variables, rows)."""
        design, rows = self.rows.source.design, np.logical_or.reduce(inside).nonzero()[0]
        spikes = (inside.take(rows, 1)[:, None] * left_out.take(rows, 1)).reshape(-1, len(rows))
        moved = (spikes @ basis.take(rows, 1).T) @ basis
        if design.absorbed:
            whole = np.zeros_like(moved)
            whole[:, rows] = spikes
            design.add_effects_fit(whole, moved)
        moved[:, rows] -= spikes
        moved = moved.reshape(len(inside), len(values), -1)
        return np.add(moved, values, out=moved)

    def _factor(self, inside: Array, exact: int, n_clusters: int | None) -> float:
        """The small-sample factor without these rows, and without the dummies and levels that only they hold."""
        source, form = self.rows.source, self.rows.form
        sampling, design = form.sampling, source.design
        assert sampling.residual_dof is not None
        rows = float(np.count_nonzero(inside) if design.copies is None else design.copies[inside].sum())
        lost = 0 if sampling.nested_levels and not design.absorbed else exact
        for (layer, _), effect in zip(design.absorbed, source.effects, strict=False):
            lost += 0 if effect.nested else layer.levels - _distinct(layer.codes[~inside])
        if self._clusters is not None:
            others = (by for by in source.covariance.clusters if by != self.rows.geometry.diagnosis.partition.grouping)
            counts = [_distinct(source.sample.groups(by)[~inside]) for by in others]
            n_clusters = min([int(self._clusters.max()), *counts])  # they are numbered from zero
        if sampling.residual_dof - rows + lost < 1 or n_clusters == 1:
            return np.nan
        return sampling.plain_factor(form.n - rows, sampling.residual_dof - rows + lost, n_clusters)

    def _noise(self, inside: Array) -> tuple[Array, int | None]:
        """tr(W2) of each regressor without each unit, before the factor."""
        (first, z, variables, residuals), (net, left), source = self._columns, self._left_out, self.rows.source
        z = self._refitted(z, net[len(variables) :], first[: -len(z)], inside)
        v = self._refitted(residuals[1:], left[1:], first, inside)
        values, vectors = np.linalg.eigh(z @ z.mT)
        kept = values > 1e3 * SINGULAR
        if self.rows.form.sampling.iid:
            copies = source.design.copies
            rows = self.rows.form.n - (inside.sum(axis=1) if copies is None else inside @ copies)
            return np.vecdot(v, v) * (kept.sum(axis=1) / rows)[:, None], None
        z = (vectors * (kept / np.sqrt(np.abs(values) + SINGULAR**2))[:, None]).mT @ z
        scores = (v[:, :, None] * z[:, None]).reshape(-1, inside.shape[1])
        meat = KINDS[source.covariance.kind].meat(source, Known(scores))
        return meat.matrix.diagonal().reshape(*v.shape[:2], -1).sum(axis=2), meat.n_clusters

    def _described(self, unit: int, inside: Array) -> tuple[str, float, int]:
        """Its name, its leverage, and how many columns only it holds."""
        diagnosis = self.rows.geometry.diagnosis
        if self._clusters is None:
            own = self._columns[0][:, unit]
            leverage = min(float(self._leverages[1][unit]), 1.0)
            return self.rows.source.sample.row_name(unit), leverage, int(own @ own > EXACT_FIT)
        own = self._columns[0].compress(inside, 1)
        values = eigenvalues(own @ own.T if len(own) < own.shape[1] else own.T @ own)
        name = diagnosis.census.name(diagnosis.partition, unit)
        return name, float(values[values < EXACT_FIT].max(initial=0)), int((values > EXACT_FIT).sum())

    def omissions(self, estimate: Array) -> list[Omission]:
        """The `SHOWN` units that move the estimate most, in order; then any other that moves the first stage most."""
        form, n = self.rows.form, len(self.rows.source.sample)
        self.rows.source.spend_on_leverage(3)
        signals = self._signals()
        estimates, explained = self._estimates(signals), signals[:, :, 1:].diagonal(0, 1, 2)
        moves = form.r[1:].T @ (estimates - estimate).T
        moves = np.fmin(np.einsum("ij,ij->j", moves, moves), np.inf)  # one that leaves no estimate is first
        chosen = [*heaviest(moves, SHOWN).tolist(), *explained.argmin(axis=0).tolist()]
        chosen, units = list(dict.fromkeys(chosen)), np.arange(n) if self._clusters is None else self._clusters
        step, found = max(1, min(_SCORES_AT_A_TIME, _CELLS_AT_A_TIME // n) // (form.k * form.m)), []
        for part in (chosen[i : i + step] for i in range(0, len(chosen), step)):
            inside = units == np.array(part)[:, None]
            noise, n_clusters = self._noise(inside)
            ratios = (np.maximum(explained[part], 0) / noise).tolist()
            for unit, rows, b, ratio in zip(part, inside, estimates[part].tolist(), ratios, strict=True):
                name, leverage, exact = self._described(unit, rows)
                factor = self._factor(rows, exact, n_clusters)
                found.append(Omission(name, leverage, b, [each / factor for each in ratio]))
        return found
