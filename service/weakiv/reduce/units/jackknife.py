"""The methods that need each row's leverage: JIVE, UJIVE and the moments of the jackknife AR test."""

from dataclasses import dataclass

import numpy as np

from weakiv.core.estimators.gmm import require_identified
from weakiv.core.inference.jackknife_ar import JackknifeMoments, jackknife_moments
from weakiv.core.reduced_form import Estimate, ReducedForm, Unavailable
from weakiv.errors import quote
from weakiv.notes import Note, warning
from weakiv.numerics.linalg import Array
from weakiv.reduce.covariance.kinds import KINDS
from weakiv.reduce.design.matrix import Block
from weakiv.reduce.reduction import Geometry
from weakiv.reduce.sources.in_memory import InMemory


@dataclass(frozen=True)
class _KnownScores:
    values: Array
    size: int = 1

    def __call__(self, block: Block) -> Array:
        return self.values[None, block.rows]


@dataclass(frozen=True)
class Rows:
    """The rows behind a reduction. All vectors are scaled by the root of the weights."""

    source: InMemory
    geometry: Geometry
    form: ReducedForm

    def _map(self, transform: Array, squared: bool = False) -> Array:
        self.source.spend_on_pass(len(transform), 0)
        parts = (block.transformed(transform) for block in self.source.design.blocks())
        return np.hstack([(part**2).sum(axis=0) if squared else part for part in parts])

    @property
    def _copies(self) -> Array | float:
        weights = self.source.design.weights
        return weights if weights is not None and self.source.layout.spec.frequency else 1.0

    def _leverage(self, which: Array) -> Array:
        """That of one copy of the row."""
        return self._map(self.geometry.orthonormal(which), squared=True) / self._copies

    def _first_stage(self) -> Array:
        """y, x and x's fit on the instruments, all net of the controls."""
        self.form.require_one_regressor()
        require_identified(self.form)
        fit = self.form.r[1] @ self.geometry.orthonormal(self.geometry.columns.instruments)
        return self._map(np.vstack((self.geometry.net_variables, fit)))

    def _estimate(self, instrument: Array, b: float, denominator: float, residual: Array) -> Estimate:
        """The sandwich of an exactly identified model that takes the constructed instrument as given."""
        form = self.form
        if form.sampling.iid:
            meat = (instrument @ instrument) * (residual @ residual) / form.n
        else:
            meat = (
                KINDS[self.source.layout.spec.covariance.kind]
                .meat(self.source, _KnownScores(instrument * residual))
                .matrix[0, 0]
            )
        return Estimate(np.array([b]), np.array([[meat * form.structural_factor / denominator**2]]))

    def jive(self) -> Estimate:
        """Σ_{i≠j} P_ij x_i y_j / Σ_{i≠j} P_ij x_i x_j."""
        y, x, fit = self._first_stage()
        instrument = fit - self._leverage(self.geometry.columns.instruments) * x
        b = instrument @ y / (instrument @ x)
        return self._estimate(instrument, b, instrument @ x, y - b * x)

    def ujive(self, notes: list[Note]) -> Estimate:
        """Kolesár (2013): the instrument is x's leave-one-out fit on [Z, controls] less that on the controls."""
        design, columns = self.source.design, self.geometry.columns
        if len(design.absorbed) > 1:
            raise Unavailable("too_many_effects", "it takes one absorbed effect; pass the others as C() controls")
        y, x, fit = self._first_stage()
        weights = np.ones(len(x)) if design.weights is None else design.weights
        short = self._leverage(columns.controls)
        for codes, _ in design.absorbed:
            short += weights / self._copies / np.bincount(codes, weights)[codes]
        long = short + self._leverage(columns.instruments)
        informative = short < 1 - 1e-8
        if long[informative].max() > 1 - 1e-8:
            raise Unavailable("leverage_one", "a row is fitted exactly by the instruments; drop groups of one row")
        instrument = np.zeros(len(x))
        instrument[informative] = x[informative] / (1 - short[informative]) - (x - fit)[informative] / (
            1 - long[informative]
        )
        # The instrument is not orthogonal to the controls, so it meets y and x as they came.
        raw = dict(design.columns(shifted=False, first=design.layout.first_endogenous))
        top, bottom = (float(instrument * np.sqrt(weights) @ raw[j]) for j in columns.variables)
        estimate = self._estimate(instrument, top / bottom, bottom, y - top / bottom * x)
        net = instrument @ y / (instrument @ x)
        if estimate.std_errors is not None and abs(net - top / bottom) > estimate.std_errors[0] / 2:
            outcome = quote(design.layout.names[-1])
            message = (
                f"UJIVE uses the variables as they came, and here depends on their levels: net of the controls it "
                f"would be {net:.4g}. Subtract the mean from {outcome} and the regressor, or prefer JIVE or LIML."
            )
            notes.append(warning("ujive_location", message))
        return estimate

    def jackknife_moments(self) -> JackknifeMoments:
        form, budget = self.form, self.source.budget
        form.require_one_regressor()
        if self.source.layout.spec.covariance.kind not in ("iid", "robust"):
            raise Unavailable("needs_independent_rows", "it needs independent rows, so the iid or robust covariance")
        if form.n > budget.limits.max_jackknife_rows:
            limit = f"{budget.limits.max_jackknife_rows:,} rows (WEAKIV_MAX_JACKKNIFE_ROWS)"
            raise Unavailable("too_many_rows", f"its cost grows with the square of the rows, and the limit is {limit}")
        budget.spend("the jackknife AR test", "Leave it out.", form.n**2 * (20 + form.k / 4), 32 * form.n * form.k)
        geometry = self.geometry
        values = self._map(np.vstack((geometry.net_variables, geometry.orthonormal(geometry.columns.instruments))))
        values = np.repeat((values / np.sqrt(self._copies)).T, np.asarray(self._copies).astype(int), axis=0)
        return jackknife_moments(np.ascontiguousarray(values[:, 2:]), values[:, :2])
