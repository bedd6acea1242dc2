"""Absorbed fixed effects: what each level takes from each column, and the degrees of freedom they use."""

from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from weakiv.errors import InvalidInput
from weakiv.limits import Budget
from weakiv.numerics.linalg import Array
from weakiv.reduce.design.layout import Effect
from weakiv.reduce.design.matrix import Design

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
    if len(effects) == 1:
        tables = [design.level_sums(effects[0]) / np.bincount(effects[0], design.weights)[:, None]]
    elif direct:
        tables = _NormalEquations(effects, design.weights).solve([design.level_sums(codes) for codes in effects])
    else:
        tables = _iterate(design, effects)
    design.absorbed = list(zip(effects, tables, strict=True))


def _is_nested(effect: Array, clusters: Array) -> bool:
    home = np.empty(_levels(effect), dtype=clusters.dtype)
    home[effect] = clusters
    return bool((home[effect] == clusters).all())


def _components(first: Array, second: Array) -> int:
    links = _crosstab(first, second, None)
    return int(connected_components(sparse.block_array([[None, links], [links.T, None]]), directed=False)[0])


def count_levels(names: list[str], effects: list[Array], clusters: list[Array]) -> tuple[list[Effect], bool]:
    """The effects, and whether the count is exact.

    As in reghdfe, an effect nested in a cluster variable counts no levels, and one constant remains.
    Two effects have one redundant level for each connected component. For a third, the rank is
    exact where the levels are few enough, and otherwise bounded pair by pair, which is conservative.
    """
    nested = [any(_is_nested(codes, cluster) for cluster in clusters) for codes in effects]
    counted = [i for i in range(len(effects)) if not nested[i]]
    redundant = {i: _levels(codes) if nested[i] else 0 for i, codes in enumerate(effects)}
    for i, j in combinations(counted, 2):
        redundant[j] = max(redundant[j], _components(effects[i], effects[j]))
    exact = len(counted) < 3 or _is_direct([effects[i] for i in counted])
    for stop in range(3, len(counted) + 1) if exact else ():
        so_far, last = counted[:stop], counted[stop - 1]
        before = sum(_levels(effects[i]) - redundant[i] for i in so_far[:-1])
        redundant[last] = _levels(effects[last]) + before - _NormalEquations([effects[i] for i in so_far], None).rank
    return [Effect(name, _levels(effects[i]), redundant[i], nested[i]) for i, name in enumerate(names)], exact
