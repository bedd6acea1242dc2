"""The methods that leave out each row or cluster: JIVE, and the sums behind UJIVE and the jackknife tests."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from weakiv.core.estimators.gmm import require_identified
from weakiv.core.leave_out import LeaveOut
from weakiv.core.reduced_form import Estimate, ReducedForm, Unavailable
from weakiv.core.units import EXACT_FIT
from weakiv.numerics.circle import Axis
from weakiv.numerics.linalg import Array, runs, to_blocks
from weakiv.reduce.covariance import dummies
from weakiv.reduce.covariance.kinds import KINDS
from weakiv.reduce.covariance.scores import Known, KnownProducts, outer_sum
from weakiv.reduce.reduction import Geometry
from weakiv.reduce.sources.in_memory import InMemory
from weakiv.reduce.units.hat import Projection, batches, diagonals, residual_power
from weakiv.reduce.units.partition import HeldCensus
from weakiv.reduce.units.stacks import Frame


class _Blocks(NamedTuple):
    """With D = blockdiag(P_gg (I - H_gg)⁻¹): D times x's residual, D' times the variables, and the pairs' sums."""

    own_fit: Array
    own_pull: Array
    pairs: Array | None
    """Of the variables, and of their first-stage residuals."""


class _Classic(NamedTuple):
    estimate: float
    bottom: float
    """The instrument times x."""
    instrument: Array
    residual: Array
    noise: Array
    """Mx."""


def _block_products(meat: Array, k: int) -> Array:
    return outer_sum(to_blocks(meat, k).reshape(4, -1))


def _pairs(products: Array, within: Array) -> Array:
    """All pairs of units, from the products of the blocks of their meat, less each unit with itself."""
    return products.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3) - within.reshape(2, 2, 2, 2)


def _fitted_exactly(unit: str) -> Unavailable:
    return Unavailable("leverage_one", f"a {unit} is fitted exactly by the instruments; drop levels seen in one {unit}")


@dataclass(frozen=True)
class Rows:
    """The rows behind a reduction. All vectors are scaled by the root of the weights."""

    source: InMemory
    geometry: Geometry
    form: ReducedForm

    @property
    def frame(self) -> Frame:
        return self.geometry.diagnosis.census.frame

    def vectors(self, transform: Array) -> Array:
        self.source.spend_on_pass(len(transform), 0)
        return self.source.design.transformed(transform)

    def covariance(self, scores: Array) -> Array:
        """Of their totals, under the request's covariance and with the structural equation's plain factor."""
        kind, form = self.source.covariance.kind, self.form
        meat = KINDS["robust" if kind == "iid" else kind].meat(self.source, Known(scores))
        sampling = replace(form.sampling, is_adjusted=False)
        return meat.matrix * sampling.error_factor(form.n, (sampling.residual_dof or 0) + form.k - form.m)

    def _variance(self, instrument: Array, residual: Array) -> float:
        if self.form.sampling.iid:
            return float((instrument @ instrument) * (residual @ residual) / self.form.n * self.form.structural_factor)
        return float(self.covariance((instrument * residual)[None])[0, 0])

    @property
    def _census(self) -> HeldCensus:
        census = self.geometry.diagnosis.census
        assert isinstance(census, HeldCensus)
        return census

    @cached_property
    def _information(self) -> Array:
        return self._census.row_information

    def jive(self, heterogeneous: bool = False) -> Estimate:
        """Σ_{i≠j} P_ij x_i y_j / Σ_{i≠j} P_ij x_i x_j."""
        require_identified(self.form)
        y, x, y_fit, fit = self.vectors(np.vstack((self.geometry.net_variables, self.form.r @ self.frame.instruments)))
        instrument = fit - self._information * x
        b = instrument @ y / (instrument @ x)
        variance, misfit = self._variance(instrument, y - b * x), y_fit - b * fit - self._information * (y - b * x)
        if heterogeneous:
            variance = float(self.covariance((instrument * (y - b * x) + misfit * (x - fit))[None])[0, 0])
        return Estimate(np.array([b]), np.array([[variance / (instrument @ x) ** 2]]))

    @cached_property
    def _control_leverage(self) -> Array:
        known = self._census.control_leverage
        return diagonals(self.source.design, self.frame.controls) if known is None else known

    @cached_property
    def _inflation(self) -> Array:
        """1 / (1 - h) for each row."""
        leverage = self._control_leverage + self._information
        if leverage.max() > EXACT_FIT and (leverage * (self._control_leverage < EXACT_FIT)).max() > EXACT_FIT:
            raise _fitted_exactly("row")
        return residual_power(leverage, 1)

    @cached_property
    def _gain(self) -> Array:
        """D's diagonal."""
        return self._information * self._inflation

    @cached_property
    def _first_stage(self) -> Array:
        return np.concatenate((self.frame.controls, self.frame.instruments))

    def _row_pairs(self, variables: Array) -> Array:
        adjusted, copies, within = variables * np.sqrt(self._inflation), self.source.design.copies, np.zeros((4, 4))
        for at in runs(len(self._gain), 4):
            own = variables[:, None, at] * (variables[:, at] * self._gain[at])
            within += outer_sum(own.reshape(4, -1), None if copies is None else copies[at])
        scores = KnownProducts(self.frame.instruments, [adjusted, adjusted[:0]], not self.geometry.factors.refined)
        if dummies.has_small_kernel(self.source.design, scores):
            self.source.spend_on_pass(4, 0)
            return _pairs(dummies.row_meat_products(self.source.design, scores), within)
        return _pairs(_block_products(self.source.row_meat(scores), self.form.k), within)

    def _by_row(self, variables: Array, residuals: Array) -> _Blocks:
        pairs = None
        if self.source.covariance.kind in ("iid", "robust"):
            pairs = np.array([self._row_pairs(each) for each in (variables, residuals * np.sqrt(self._inflation))])
        return _Blocks(self._gain * residuals[1:], self._gain * variables, pairs)

    def _by_cluster(self, clusters: Array, variables: Array, residuals: Array) -> _Blocks:
        if self.form.units is not None and self.form.units.lone is not None:
            raise _fitted_exactly("cluster")
        k = self.form.k
        own_fit, own_pull = np.empty_like(residuals[1:]), np.empty_like(variables)
        meat, within = np.zeros((2, 2 * k, 2 * k)), np.zeros((2, 4, 4))
        for batch in batches(self.source.design, clusters, self._first_stage):
            z, values = batch.coordinates[..., -k:], batch.gather(variables)
            hat = Projection(batch.tilted(batch.coordinates))
            both = np.concatenate((batch.gather(residuals), z @ (z.mT @ values)), axis=2)
            left_out = batch.tilted(hat.residual_power(batch.tilted(both), 1))
            batch.scatter(z @ (z.mT @ left_out[..., 1:2]), own_fit)
            batch.scatter(left_out[..., 2:], own_pull)
            for i, adjusted in enumerate((hat.residual_power(batch.tilted(values), 0.5), left_out[..., :2])):
                sums = adjusted.mT @ z
                meat[i] += outer_sum(sums.reshape(len(sums), -1).T)
                within[i] += outer_sum((sums @ sums.mT).reshape(-1, 4).T)
        pairs = np.array([_pairs(_block_products(each, k), own) for each, own in zip(meat, within, strict=True)])
        return _Blocks(own_fit, own_pull, pairs if len(self.source.covariance.clusters) == 1 else None)

    def _transposed(self, fit: Array, own_pull: Array) -> Array:
        """G'v = Pv - M D'v, where `fit` is the combination of columns that gives Pv."""
        design = self.source.design
        values = self.vectors(fit + (self._first_stage @ design.against(own_pull)).T @ self._first_stage)
        design.add_effects_fit(own_pull, values)
        return np.subtract(values, own_pull, out=values)

    def _classic(self, axis: Axis, variables: Array, instrument: Array, noise: Array) -> _Classic:
        design, instrument = self.source.design, instrument * residual_power(self._control_leverage, 1)
        unscaled = instrument if design.weights is None else instrument * np.sqrt(design.weights)
        raw = dict(design.columns(shifted=False, first=design.layout.first_endogenous))
        top, bottom = (float(unscaled @ raw[j]) for j in self.geometry.columns.variables)
        residual = np.array((axis.scale, axis.centre - top / bottom)) @ variables
        return _Classic(top / bottom, bottom, instrument, residual, noise)

    @property
    def leave_out(self) -> LeaveOut:
        return self._sums[0]

    @cached_property
    def whole_leave_out(self) -> LeaveOut:
        """With the classic form's variance under differing effects, which takes passes of its own."""
        (sums, classic), z = self._sums, self.frame.instruments
        if classic is None or sums.classic is None:
            return sums
        scaled = classic.residual[None] * residual_power(self._control_leverage, 1)
        transposed = self._transposed((z @ self.source.design.against(scaled)).T @ z, scaled * self._gain)
        variance = self.covariance(classic.instrument * classic.residual + classic.noise * transposed)[0, 0]
        return replace(sums, classic=np.append(sums.classic, variance / classic.bottom**2))

    @cached_property
    def _sums(self) -> tuple[LeaveOut, _Classic | None]:
        require_identified(self.form)
        self.source.spend_on_leverage(2)
        form, partition = self.form, self.geometry.diagnosis.partition
        axis = Axis.of(form.r @ form.r.T + form.sigma_divisor * form.sigma)
        net, fit = axis.standardiser @ self.geometry.net_variables, axis.standardiser @ form.r @ self.frame.instruments
        variables, residuals, (instrument,) = np.split(self.vectors(np.vstack((net, net - fit, fit[1]))), (2, 4))
        is_clustered, r = partition.kind == "cluster", axis.standardiser @ form.r
        if is_clustered:
            blocks = self._by_cluster(self.source.sample.groups(partition.grouping), variables, residuals)
        else:
            blocks = self._by_row(variables, residuals)
        instrument -= blocks.own_fit[0]
        scores = np.empty((4, len(instrument)))
        np.multiply(variables, instrument, out=scores[:2])
        np.multiply(self._transposed(fit, blocks.own_pull), residuals[1], out=scores[2:])
        scores[2:] += scores[:2]
        both = self.covariance(scores)
        unit = float(variables[1] @ variables[1])  # keeps fourth moments in range
        own = None if is_clustered else self._classic(axis, variables, instrument, residuals[1])
        sums = LeaveOut(
            axis,
            (r @ r.T - np.vecdot(blocks.own_pull[:, None], residuals)) / unit,
            None if blocks.pairs is None else blocks.pairs[0] / unit / unit,
            both[:2, :2] / unit / unit,
            both[2:, 2:] / unit / unit,
            own and np.array((own.estimate, self._variance(own.instrument, own.residual) / own.bottom**2)),
            None if blocks.pairs is None else blocks.pairs[1] / unit / unit,
        )
        return sums, own
