"""The first pass: orthonormal columns, from which Z'[y, X] and OLS are read with no further look at the rows."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from weakiv.notes import Note
from weakiv.numerics.linalg import Array, identity, picked, solve, thin_qr
from weakiv.reduce.design.factorise import Factorisation, factorise
from weakiv.reduce.design.rounding import Rounding, storage_of
from weakiv.reduce.design.screening import Columns, rounding_floor, screen, squares_before_absorbing
from weakiv.reduce.sources.source import Source
from weakiv.reduce.units.stacks import Frame


@dataclass(frozen=True)
class Basis:
    """Its axes run: the controls, what the instruments add to them, and what the variables add to both."""

    factors: Factorisation
    columns: Columns
    readings: int
    has_other_outcomes: bool

    @classmethod
    def of(cls, source: Source, notes: list[Note]) -> "Basis":
        gram, spec = source.gram(None), source.layout.spec
        rounding = Rounding(
            squares_before_absorbing(source, gram), source.layout.is_numeric, partial(source.total, storage_of)
        )
        factors = factorise(gram, rounding_floor(source, gram), source.gram, rounding.allowance)
        has_one_reading = spec.weights is None or spec.frequency or spec.covariance.kind == "iid"
        return cls(factors, screen(source, factors, notes), 1 if has_one_reading else 2, spec.has_other_outcomes)

    @property
    def k(self) -> int:
        return len(self.columns.instruments)

    @property
    def m(self) -> int:
        return len(self.columns.variables) - 1

    def coordinates(self, positions: Array) -> Array:
        """Of these columns of the layout, on the axes beyond the controls."""
        return picked(self.factors.loadings, positions, self.columns.beyond_controls)

    def net(self, positions: Array) -> Array:
        """The combinations of columns that give these, net of the controls."""
        return self.coordinates(positions) @ self.factors.transform[self.columns.beyond_controls]

    @cached_property
    def _variables(self) -> Array:
        return self.coordinates(self.columns.variables)

    @property
    def r(self) -> Array:
        return self._variables[:, : self.k]

    @property
    def errors(self) -> Array:
        """The reduced-form residuals of [y, X], on the last axes."""
        return self._variables[:, self.k :]

    @cached_property
    def _regression(self) -> tuple[Array, Array]:
        """QR of [X, y]. Q's columns are an orthonormal X, and the OLS residual."""
        return thin_qr(self._variables[[*range(1, self.m + 1), 0]].T)

    @property
    def fit(self) -> Array:
        """Z' times those."""
        return self._regression[0][: self.k].T

    @cached_property
    def ols(self) -> tuple[Array, Array]:
        """The estimate, and what takes the scores of those columns to its error."""
        triangle, m = self._regression[1], self.m
        inverse = solve(triangle[:m, :m], identity(m))
        return inverse @ triangle[:m, m], triangle[m, m] * inverse

    @cached_property
    def centred(self) -> Array:
        """Takes those columns to [y - X ols, X]."""
        triangle, m = self._regression[1], self.m
        centred = np.zeros((m + 1, m + 1))
        centred[0, m], centred[1:, :m] = triangle[m, m], triangle[:m, :m].T
        return centred

    @cached_property
    def uncentred(self) -> Array:
        """Takes those columns to [y, X]."""
        uncentred = self.centred.copy()
        uncentred[0] += self.ols[0] @ self.centred[1:]
        return uncentred

    @property
    def first_stages(self) -> Array:
        """Z'X of the model's own regressors."""
        return self.r[1:2] if self.has_other_outcomes else self.r[1:]

    @cached_property
    def to_noise(self) -> Array:
        """Takes [y, X] to [y - X tsls, X], whose residuals are the noise of the two equations, each of norm one."""
        first, turn = self.first_stages, np.eye(self.m + 1)
        scale = np.sqrt(np.vecdot(first, first)) + 1e-150
        tsls = np.linalg.lstsq(first.T / scale, self.r[0])[0] / scale
        turn[0, 1 : 1 + len(first)] = -tsls
        sizes = np.linalg.norm(turn @ self.errors, axis=1)
        return turn / np.where(sizes > 0, sizes, 1)[:, None]

    @cached_property
    def frame(self) -> Frame:
        transform, columns = self.factors.transform, self.columns
        variables = self._regression[0].T @ transform[columns.beyond_controls]
        controls, instruments = transform[columns.controls], transform[columns.instruments]
        noise = self.to_noise @ self.errors
        return Frame(controls, instruments, variables, transform[columns.residuals], noise, self.readings)
