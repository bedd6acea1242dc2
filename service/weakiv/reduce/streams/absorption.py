"""Absorbed effects in a stream. The main one is eliminated exactly, which leaves sparse equations for the others.

With D the other effects' dummies and M the main effect's residual maker, their coefficients solve D'MD a = D'MX. That
matrix has an entry for two levels that share a level of the main effect, such as two firms that share a worker.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from weakiv.errors import InvalidInput
from weakiv.numerics.linalg import Array
from weakiv.reduce.design import effects_hat
from weakiv.reduce.design.effects_hat import EffectsHat, Layer, MinorEffects
from weakiv.reduce.design.keys import UnitKeys
from weakiv.reduce.design.layout import Layout
from weakiv.reduce.design.matrix import Design
from weakiv.reduce.design.redundancy import Counted, Overlap, inverse_root, linked_components
from weakiv.reduce.design.sample import Sample
from weakiv.reduce.streams.chunks import Chunks, Each
from weakiv.reduce.streams.levels import Levels

_TOLERANCE, _MOST_STEPS = 1e-25, 20_000


def _starts(levels: Levels) -> dict[int, int]:
    """Where each minor effect begins when their levels are numbered in one run; under -1, where all end."""
    edges = np.cumsum([0, *(len(levels.keys[i]) for i in levels.minor)]).tolist()
    return dict(zip((*levels.minor, -1), edges, strict=True))


def _table(rows: Array, columns: Array, weights: Array | None, shape: tuple[int, int]) -> Any:
    at = rows.astype(np.int32), columns.astype(np.int32)
    return sparse.csr_array((np.ones(len(rows)) if weights is None else weights, at), shape=shape)


class _Chunk:
    """One chunk's rows among the levels."""

    def __init__(self, design: Design, levels: Levels) -> None:
        starts, self.design = _starts(levels), design
        self.codes, self.places = levels.positions(design.sample, levels.main)
        self.size, self.width = len(levels.keys.get(levels.main, self.places)), starts[-1]
        found = ((starts[i], *levels.positions(design.sample, i)) for i in levels.minor)
        self.minor = [(codes, start + places) for start, codes, places in found]
        self.others = [places[codes] for codes, places in self.minor]

    def sums(self, codes: Array, places: Array, size: int) -> Array:
        sums = np.zeros((size, len(self.design.layout)))
        sums[places] = self.design.level_sums([Layer(codes)])[0]
        return sums

    def crossed(self, rows: Array, size: int) -> Any:
        """With the minor levels."""
        shape = size, self.width
        return sum((_table(rows, each, self.design.weights, shape) for each in self.others), sparse.csr_array(shape))

    def main(self) -> Each:
        """Each level's weight, its sums, and its weight in each minor level."""
        rows = self.places[self.codes]
        mass = np.bincount(rows, self.design.weights, self.size).astype(float)
        return Each((mass, self.sums(self.codes, self.places, self.size), self.crossed(rows, self.size)))


def _eliminated(mass: Array, sums: Array, links: Any) -> Each:
    """The number of main levels, and what they take from D'D and D'X."""
    means = sparse.diags_array(1 / mass) @ links
    return Each((len(mass), sparse.csr_array(links.T @ means), means.T @ sums))


def _equations(layout: Layout, levels: Levels, sample: Sample) -> Each | None:
    if not len(sample):
        return None
    chunk = _Chunk(design := Design(sample, layout), levels)
    inner = sum((chunk.crossed(each, chunk.width) for each in chunk.others), sparse.csr_array((chunk.width,) * 2))
    sums = sum((chunk.sums(*each, chunk.width) for each in chunk.minor), np.zeros((chunk.width, len(layout))))
    clusters = [UnitKeys(by) for by in layout.spec.covariance.clusters]
    homes = Each(Each(levels.homes(sample, i, by) for by in clusters) for i in range(len(levels.groupings)))
    return Each((design.squares(), inner, sums, homes, _eliminated(*chunk.main()) if levels.is_local else chunk.main()))


def _conjugate_gradients(matrix: Any, right: Array, counts: Array, squares: Array) -> Array:
    """For a consistent, singular system. It stops where what is left is nothing beside each column's sum of squares."""
    diagonal = matrix.diagonal()
    inverse = np.where(diagonal > 1e-10 * counts, 1 / np.maximum(diagonal, 1e-300), 0)[:, None]
    solution, residual, direction, before = np.zeros_like(right), right.copy(), np.zeros_like(right), np.array(np.inf)
    for _ in range(_MOST_STEPS):
        scaled = inverse * residual
        size = np.einsum("ij,ij->j", scaled, residual)
        if not (active := size > _TOLERANCE * squares).any():
            return solution
        direction = (scaled + direction * (size / before)) * active
        turned, before = matrix @ direction, np.where(active, size, np.inf)
        step = active * size / np.where(active, np.einsum("ij,ij->j", direction, turned), 1)
        solution += step * direction
        residual -= step * turned
    detail = "The absorbed effects could not be solved for: they are too thinly connected. Absorb fewer."
    raise InvalidInput("not_converged", detail, "/model/absorb")


class _Overlap(Overlap):
    def __init__(self, levels: Levels, main_levels: int, inner: Any, through: Any) -> None:
        self._main, self._inner, self._through, self.slopes = levels.main, inner, through, {}
        self.levels = [len(levels.keys[i]) if i != levels.main else main_levels for i in range(len(levels.groupings))]
        starts = _starts(levels)
        self._at = {i: np.arange(self.levels[i]) + starts[i] for i in levels.minor}

    def _among(self, chosen: list[int]) -> Array:
        return np.concatenate([self._at[i] for i in chosen])

    def _largest(self, chosen: list[int]) -> int:
        return self._main if self._main in chosen else max(chosen, key=self.levels.__getitem__)

    def components(self, first: int, second: int) -> int:
        if self._main not in (first, second):
            return linked_components(self._inner[self._at[first]][:, self._at[second]])
        at = self._at[first + second - self._main]
        return int(connected_components(self._through[at][:, at], directed=False)[0])

    def is_direct(self, chosen: list[int]) -> bool:
        return sum(self.levels[i] for i in chosen) - self.levels[self._largest(chosen)] <= effects_hat.DIRECT_LEVELS

    def rank(self, chosen: list[int]) -> int:
        largest = self._largest(chosen)
        at = self._among([i for i in chosen if i != largest])
        inner, through = self._inner[at][:, at], self._through[at][:, at]
        if largest != self._main:
            own = self._at[largest]
            through = _eliminated(self._inner.diagonal()[own], np.zeros((len(own), 0)), self._inner[own][:, at])[1]
        return self.levels[largest] + int(inverse_root((inner - through).toarray(), inner.diagonal()).shape[1])


@dataclass(frozen=True)
class Absorber:
    """Makes any chunk's design net of the effects."""

    levels: Levels
    table: Array
    """What each minor level takes from each column."""
    root: Array | None
    """As in `MinorEffects`, where the minor levels are few."""
    held: tuple[Array, Array, MinorEffects | None] | None
    """Unless it is local, the main effect's weights, its table, and its links to the others."""

    def main_effect(self, mass: Array, sums: Array, links: Any) -> tuple[Array, Array, MinorEffects | None]:
        minor = (
            None
            if self.root is None
            else MinorEffects(sparse.csr_array(sparse.diags_array(1 / mass) @ links), self.root)
        )
        return mass, (sums - links @ self.table) / mass[:, None], minor

    def apply(self, design: Design) -> None:
        chunk = _Chunk(design, self.levels)
        mass, table, minor = self.held or self.main_effect(*chunk.main())
        design.absorbed = [(Layer(chunk.codes), table[chunk.places])]
        design.absorbed += [(Layer(codes), self.table[places]) for codes, places in chunk.minor]
        others, is_complete = tuple(map(Layer, chunk.others)), minor is not None or not chunk.minor
        main = chunk.places[chunk.codes]
        design.effects_hat = EffectsHat(main, mass, minor, others if minor else (), is_complete, self.levels.is_local)


def absorb(chunks: Chunks, layout: Layout, levels: Levels) -> tuple[Absorber, Counted, Array]:
    """In one pass. Last comes each column's sum of squares before absorbing."""
    squares, inner, sums, homes, main = chunks.total(partial(_equations, layout, levels)) or Each()
    main_levels, through, taken = main if levels.is_local else _eliminated(*main)
    root, table = None, sums
    if len(sums) > effects_hat.DIRECT_LEVELS:
        table = _conjugate_gradients(inner - through, sums - taken, inner.diagonal(), squares)
    elif len(sums):
        root = inverse_root((inner - through).toarray(), inner.diagonal())
        table = root @ (root.T @ (sums - taken))
    names = ["^".join(grouping) for grouping in levels.groupings]
    inside = [any(each.is_nested for each in own) for own in homes]
    rank = None if root is None else main_levels + root.shape[1]
    absorber = Absorber(levels, table, root, None)
    if not levels.is_local:
        absorber = Absorber(levels, table, root, absorber.main_effect(*main))
    return absorber, _Overlap(levels, main_levels, inner, through).count(names, inside, rank), squares
