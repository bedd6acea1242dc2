"""Absorbed fixed effects: what each level takes from each column, and the degrees of freedom they use."""

from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from weakiv.errors import InvalidInput
from weakiv.limits import Budget
from weakiv.numerics.linalg import Array
from weakiv.reduce.design.effects_hat import EffectsHat, MinorEffects
from weakiv.reduce.design.layout import Effect
from weakiv.reduce.design.matrix import Design
from weakiv.tables.table import is_nested

# Up to this many levels outside the largest effect, a direct solve is quicker than iteration, and exact.
_DIRECT_LEVELS = 1000


def _levels(codes: Array) -> int:
    return int(codes.max()) + 1


def _crosstab(first: Array, second: Array, weights: Array | None) -> Any:
    shape = _levels(first), _levels(second)
    if shape[0] * shape[1] <= 2 * len(first):
        return sparse.csr_array(np.bincount(first * shape[1] + second, weights, shape[0] * shape[1]).reshape(shape))
    return sparse.csr_array((np.ones(len(first)) if weights is None else weights, (first, second)), shape=shape)


def _is_direct(effects: list[Array]) -> bool:
    levels = [_levels(codes) for codes in effects]
    return sum(levels) - max(levels) <= _DIRECT_LEVELS


class _NormalEquations:
    """The dummies' normal equations with the largest effect, whose block is diagonal, eliminated."""

    def __init__(self, effects: list[Array], weights: Array | None) -> None:
        self.largest = max(range(len(effects)), key=lambda i: _levels(effects[i]))
        main, rest = effects[self.largest], [codes for i, codes in enumerate(effects) if i != self.largest]
        self.mass = np.bincount(main, weights)[:, None]
        self.edges = np.cumsum([_levels(codes) for codes in rest])
        self.links = sparse.hstack([_crosstab(main, codes, weights) for codes in rest], format="csr")
        inner = np.block([[_crosstab(a, b, weights).toarray() for b in rest] for a in rest]).astype(float)
        scaled = sparse.diags_array(self.mass[:, 0] ** -0.5) @ self.links
        if scaled.nnz > 0.1 * scaled.shape[0] * scaled.shape[1]:
            scaled = scaled.toarray()
        scale = inner.diagonal() ** -0.5
        values, vectors = np.linalg.eigh((inner - scaled.T @ scaled) * scale * scale[:, None])
        real = values > 1e-11
        self.root = vectors[:, real] * scale[:, None] / np.sqrt(values[real])
        self.rank = len(self.mass) + int(real.sum())

    def solve(self, sums: list[Array]) -> list[Array]:
        main, rest = sums[self.largest], np.vstack([part for i, part in enumerate(sums) if i != self.largest])
        others = self.root @ (self.root.T @ (rest - self.links.T @ (main / self.mass)))
        tables = np.split(others, self.edges[:-1])
        tables.insert(self.largest, (main - self.links @ others) / self.mass)
        return tables

    def hat(self, effects: list[Array]) -> EffectsHat:
        rest = [codes for i, codes in enumerate(effects) if i != self.largest]
        codes = tuple(each + start if start else each for each, start in zip(rest, [0, *self.edges], strict=False))
        minor = MinorEffects(sparse.csr_array(self.links / self.mass), self.root)
        return EffectsHat(effects[self.largest], self.mass[:, 0], minor, codes)


def _iterate(design: Design, effects: list[Array]) -> list[Array]:
    import within

    solver = within.Solver(np.array(effects, dtype=np.uint32).T, design.weights)
    edges = np.cumsum([_levels(codes) for codes in effects])
    coefficients = np.zeros((edges[-1], len(design.layout)))
    for j, column in design.columns():
        result = solver.solve(column, within.LsmrOptions(tol=1e-12, maxiter=5000))
        if not result.converged:
            detail = "The absorbed effects could not be solved for: they are too thinly connected. Absorb fewer."
            raise InvalidInput("not_converged", detail, "/model/absorb")
        coefficients[:, j] = result.x
    return np.split(coefficients, edges[:-1])


def absorb(design: Design, effects: list[Array], budget: Budget) -> None:
    """Make the design's blocks net of the effects. Only a table of levels by columns is kept."""
    n, width, direct = len(design.sample), len(design.layout), _is_direct(effects)
    budget.spend(
        "absorbing the effects",
        "Absorb fewer effects, or use fewer columns.",
        work=n * len(effects) * (60 * width + 200 * len(effects) if direct else 1500 * width),
        memory=24 * width * sum(map(_levels, effects)) + 48 * n * len(effects),
    )
    if len(effects) > 1 and direct:
        equations = _NormalEquations(effects, design.weights)
        tables, design.effects_hat = equations.solve([design.level_sums(c) for c in effects]), equations.hat(effects)
    else:
        main = max(effects, key=_levels)
        mass = np.bincount(main, design.weights)
        tables = [design.level_sums(main) / mass[:, None]] if direct else _iterate(design, effects)
        design.effects_hat = EffectsHat(main, mass, is_complete=len(effects) == 1)
    design.absorbed = list(zip(effects, tables, strict=True))


def complete_hat(design: Design, budget: Budget) -> None:
    """For the methods that need exact leverages, however many levels there are."""
    if design.effects_hat is not None and not design.effects_hat.is_complete:
        effects = [codes for codes, _ in design.absorbed]
        minor = sum(map(_levels, effects)) - max(map(_levels, effects))
        work = 10 * minor**3 + 20 * len(design.sample) * minor
        budget.spend("the leverages of the absorbed effects", "Absorb effects with fewer levels.", work, 40 * minor**2)
        design.effects_hat = _NormalEquations(effects, design.weights).hat(effects)


def _components(first: Array, second: Array) -> int:
    links = _crosstab(first, second, None)
    return int(connected_components(sparse.block_array([[None, links], [links.T, None]]), directed=False)[0])


def _redundant(effects: list[Array]) -> tuple[list[int], bool]:
    """Each effect's levels that those before it imply, and whether the count is exact.

    Two effects have one redundant level for each connected component. For a third, the rank is
    exact where the levels are few enough, and otherwise bounded pair by pair, which is conservative.
    """
    redundant = [0] * len(effects)
    for i, j in combinations(range(len(effects)), 2):
        redundant[j] = max(redundant[j], _components(effects[i], effects[j]))
    exact = len(effects) < 3 or _is_direct(effects)
    for last in range(2, len(effects)) if exact else ():
        so_far = effects[: last + 1]
        redundant[last] = sum(map(_levels, so_far)) - sum(redundant[:last]) - _NormalEquations(so_far, None).rank
    return redundant, exact


def count_levels(names: list[str], design: Design, clusters: list[Array]) -> tuple[list[Effect], int, bool]:
    """The effects, the rank of all their dummies, and whether the counts are exact.

    As in reghdfe, an effect nested in a cluster variable counts no levels, and one constant remains.
    """
    effects, hat = [codes for codes, _ in design.absorbed], design.effects_hat
    nested = [any(is_nested(codes, cluster) for cluster in clusters) for codes in effects]
    counted = [i for i in range(len(effects)) if not nested[i]]
    lost, exact = _redundant([effects[i] for i in counted])
    redundant = dict(enumerate(map(_levels, effects))) | dict(zip(counted, lost, strict=True))
    if any(nested) and hat is not None and hat.is_complete:
        rank = len(hat.mass) + hat.width
    else:
        rank = sum(map(_levels, effects)) - sum(_redundant(effects)[0] if any(nested) else lost)
    return [Effect(name, _levels(effects[i]), redundant[i], nested[i]) for i, name in enumerate(names)], rank, exact
