"""Absorbed fixed effects: what each level takes from each column, and the degrees of freedom they use."""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from weakiv.cache import Cache
from weakiv.errors import InvalidInput
from weakiv.limits import Budget
from weakiv.model.terms import Grouping
from weakiv.numerics.linalg import Array, dense
from weakiv.reduce.design import effects_hat
from weakiv.reduce.design.effects_hat import EffectsHat, Layer, MinorEffects
from weakiv.reduce.design.matrix import Design
from weakiv.reduce.design.redundancy import Overlap, inverse_root, linked_components
from weakiv.reduce.design.sample import Sample
from weakiv.tables.table import is_nested

_FAIR = 0.05
_ABSORBING = "absorbing the effects", "Absorb fewer effects, or use fewer columns."


def crosstab(first: Layer, second: Layer, weights: Array | None) -> Any:
    """A dense array where the cells are few beside the rows, and else a sparse one."""
    shape, weights = (first.levels, second.levels), first.times(second.times(weights))
    if shape[0] * shape[1] <= 2 * len(first.codes):
        return np.bincount(first.codes * shape[1] + second.codes, weights, shape[0] * shape[1]).reshape(shape)
    entries = np.ones(len(first.codes)) if weights is None else weights
    return sparse.csr_array((entries, (first.codes, second.codes)), shape=shape)


def _main(layers: list[Layer]) -> int:
    """The position of the largest effect that is no slope."""
    return max((i for i, layer in enumerate(layers) if layer.values is None), key=lambda i: layers[i].levels)


def _minor_levels(layers: list[Layer]) -> int:
    return sum(layer.levels for layer in layers) - layers[_main(layers)].levels


def _is_direct(layers: list[Layer]) -> bool:
    return _minor_levels(layers) <= effects_hat.DIRECT_LEVELS


def _joined(blocks: list[list[Any]]) -> Any:
    if all(isinstance(each, np.ndarray) for row in blocks for each in row):
        return np.block(blocks).astype(float)
    return sparse.block_array([list(map(sparse.csr_array, row)) for row in blocks], format="csr")


class _NormalEquations:
    """The dummies' normal equations, with the layers whose block is diagonal eliminated: the largest effect, and any
    of `its_slopes`."""

    def __init__(self, layers: list[Layer], weights: Array | None, its_slopes: Sequence[int] = ()) -> None:
        self._layers, self._diagonal = layers, [_main(layers), *its_slopes]
        self._others = [i for i in range(len(layers)) if i not in self._diagonal]
        first, rest = ([layers[i] for i in each] for each in (self._diagonal, self._others))
        mass = np.concatenate([np.bincount(each.codes, each.times(each.times(weights))) for each in first])
        self._mass = np.where(mass > 0, mass, 1.0)[:, None]
        self._links, self._root = np.zeros((len(mass), 0)), np.zeros((0, 0))
        if rest:
            self._links = _joined([[crosstab(a, b, weights) for b in rest] for a in first])
            scaled = self._over_mass(0.5)
            scaled = dense(scaled) if scaled.size > 0.1 * scaled.shape[0] * scaled.shape[1] else scaled
            inner = np.block([[dense(crosstab(a, b, weights)) for b in rest] for a in rest]).astype(float)
            self._root = inverse_root(inner - scaled.T @ scaled, inner.diagonal())
        self.rank = len(mass) + self._root.shape[1]

    def _over_mass(self, power: float) -> Any:
        if isinstance(self._links, np.ndarray):
            return self._links / self._mass**power
        return sparse.diags_array(self._mass[:, 0] ** -power) @ self._links

    def _edges(self, chosen: list[int]) -> list[int]:
        return list(accumulate((self._layers[i].levels for i in chosen), initial=0))[:-1]

    @property
    def hat(self) -> EffectsHat:
        """For equations without `its_slopes`."""
        others = (
            Layer(self._layers[i].codes + start if start else self._layers[i].codes, self._layers[i].values)
            for i, start in zip(self._others, self._edges(self._others), strict=True)
        )
        minor = MinorEffects(self._over_mass(1), self._root) if self._others else None
        return EffectsHat(self._layers[self._diagonal[0]].codes, self._mass[:, 0], minor, tuple(others))

    def solve(self, sums: list[Array]) -> list[Array]:
        first, rest = (np.vstack([sums[0][:0], *(sums[i] for i in each)]) for each in (self._diagonal, self._others))
        others = self._root @ (self._root.T @ (rest - self._links.T @ (first / self._mass)))
        tables: dict[int, Array] = {}
        for chosen, solved in ((self._diagonal, (first - self._links @ others) / self._mass), (self._others, others)):
            tables |= zip(chosen, np.split(solved, self._edges(chosen)[1:]), strict=False)
        return [tables[i] for i in range(len(sums))]


def _slope(codes: Array, values: Array, weights: Array | None, earlier: list[Layer]) -> Layer:
    """Made orthogonal to the level and the earlier slopes of the same groups, and zero where nothing is left."""

    def sums(products: Array) -> Array:
        return np.bincount(codes, products if weights is None else products * weights)

    values = values.astype(float)
    size = sums(values**2)
    for own in (np.ones(len(values)) if each.values is None else each.values for each in earlier):
        values = values - own * (sums(values * own) / np.maximum(sums(own * own), 1e-300))[codes]
    left = sums(values**2)
    return Layer(codes, values * np.sqrt((left > 1e-20 * size) / np.maximum(left, 1e-300))[codes])


class _LayersOverlap(Overlap):
    def __init__(self, layers: list[Layer]) -> None:
        self._layers, self.levels = layers, [each.levels for each in layers]
        slopes = ((i, each.codes, each.values) for i, each in enumerate(layers) if each.values is not None)
        self.slopes = {i: int((np.bincount(codes, values**2) == 0).sum()) for i, codes, values in slopes}

    def components(self, first: int, second: int) -> int:
        return linked_components(sparse.csr_array(crosstab(self._layers[first], self._layers[second], None)))

    def rank(self, chosen: list[int]) -> int:
        return _NormalEquations([self._layers[i] for i in chosen], None).rank

    def is_direct(self, chosen: list[int]) -> bool:
        return _is_direct([self._layers[i] for i in chosen])


class Absorbed(NamedTuple):
    """An effect, with each row's level. A slope has the variable that it is on, too."""

    name: str
    grouping: Grouping
    codes: Array
    on: Array | None = None


def effects_of(sample: Sample) -> list[Absorbed]:
    """The levels, or else a constant, and then the slopes."""
    roles = sample.spec.roles
    levels = [Absorbed("^".join(grouping), grouping, sample.groups(grouping)) for grouping in roles.absorb]
    slopes = [
        Absorbed(str(slope), slope.grouping, sample.groups(slope.grouping), sample.numbers[slope.on])
        for slope in roles.slopes
    ]
    return (levels or [Absorbed("(intercept)", (), np.zeros(len(sample), dtype=np.intp))]) + slopes


class Absorption:
    """The part of absorbing that is the same for every column. It does not change once it is made."""

    def __init__(self, effects: list[Absorbed], weights: Array | None, clusters: list[Array], budget: Budget) -> None:
        groupings = [each.grouping for each in effects]
        layers: list[Layer] = []
        for _, grouping, codes, on in effects:
            earlier = [layer for layer, own in zip(layers, groupings, strict=False) if own == grouping]
            layers.append(Layer(codes) if on is None else _slope(codes, on, weights, earlier))
        self._layers, self._weights = layers, weights
        n = len(layers[0].codes)
        budget.spend(*_ABSORBING, work=200 * n * len(layers) ** 2, memory=48 * n * len(layers))
        main = _main(layers)
        its_slopes = [i for i, own in enumerate(groupings) if i != main and own == groupings[main]]
        if _is_direct(layers):
            self._equations: _NormalEquations | None = _NormalEquations(layers, self._weights)
            self.hat = self._equations.hat
        else:
            is_direct = _minor_levels(layers) - len(its_slopes) * layers[main].levels <= effects_hat.DIRECT_LEVELS
            self._equations = _NormalEquations(layers, self._weights, its_slopes) if is_direct else None
            self.hat = EffectsHat(layers[main].codes, np.bincount(layers[main].codes, self._weights), is_complete=False)
        inside = [any(is_nested(layer.codes, cluster) for cluster in clusters) for layer in layers]
        self.counted = _LayersOverlap(layers).count(
            [each.name for each in effects],
            inside,
            self._equations.rank if self._equations and self.hat.minor else None,
        )

    @cached_property
    def _solver(self) -> Any:
        import within

        effects = [
            within.Effect(
                each.codes.astype(np.uint32), each.values is None, None if each.values is None else [each.values]
            )
            for each in self._layers
        ]
        return within.Solver(effects, self._weights)

    def _solved(self, column: Array, budget: Budget) -> Array:
        """The coefficient of each level, in a regression of the column on all the effects."""
        import within

        budget.spend(*_ABSORBING, work=1500 * len(column) * len(self._layers))
        result = self._solver.solve(column, within.LsmrOptions(tol=1e-12, maxiter=5000))
        if not result.converged:
            detail = "The absorbed effects could not be solved for: they are too thinly connected. Absorb fewer."
            raise InvalidInput("not_converged", detail, "/model/absorb")
        return np.asarray(result.x)

    def _iterate(self, design: Design, budget: Budget, cache: Cache) -> list[Array]:
        edges = np.cumsum([layer.levels for layer in self._layers])
        coefficients = np.zeros((edges[-1], len(design.layout)))
        for j, column in design.columns():
            coefficients[:, j] = cache.call(Absorption._solved, self, column, budget)
        return np.split(coefficients, edges[:-1])

    def apply(self, design: Design, budget: Budget, cache: Cache) -> tuple[Array, Array | None]:
        """Make the design's blocks net of the effects. Only a table of levels by columns is kept.

        Gives the columns' squares before, and their Gram matrix after if it can be had as a difference. That spares a
        long design one removal of the effects, and is safe where they leave a fair part of every column.
        """
        layers, cells = self._layers, len(design.layout) * sum(layer.levels for layer in self._layers)
        budget.spend(
            *_ABSORBING, 60 * len(design.sample) * len(layers) * design.entries_per_row + 50 * cells, 24 * cells
        )
        plain = design.gram(None) if self._equations and design.is_long else None
        squares, gram = design.squares() if plain is None else plain.diagonal(), None
        if self._equations:
            sums = design.level_sums(layers)
            tables = self._equations.solve(sums)
            if plain is not None:
                gram = plain - sum(each.T @ table for each, table in zip(sums, tables, strict=True))
        else:
            tables = self._iterate(design, budget, cache)
        design.absorbed, design.effects_hat = list(zip(layers, tables, strict=True)), self.hat
        return squares, (gram + gram.T) / 2 if gram is not None and (gram.diagonal() > _FAIR * squares).all() else None


def complete_hat(design: Design, budget: Budget) -> None:
    """For the methods that need exact leverages, however many levels there are."""
    if design.effects_hat is not None and not design.effects_hat.is_complete:
        layers = [layer for layer, _ in design.absorbed]
        minor = _minor_levels(layers)
        work = 10 * minor**3 + 20 * len(design.sample) * minor
        budget.spend("the leverages of the absorbed effects", "Absorb effects with fewer levels.", work, 40 * minor**2)
        design.effects_hat = _NormalEquations(layers, design.weights).hat
