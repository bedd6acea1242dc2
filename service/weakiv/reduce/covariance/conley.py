"""Conley's (1999) covariance: rows are correlated within a distance, along the great circle.

The rows of one place are added first. Neighbours come from a k-d tree on the unit sphere, some places at a time, so
time grows with the number of pairs and memory does not.
"""

import math
import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from weakiv.errors import InvalidInput, quote
from weakiv.limits import Budget
from weakiv.model.terms import Atom
from weakiv.notes import Note, warning
from weakiv.numerics.linalg import Array
from weakiv.reduce.covariance.scores import Meat, Scorer, outer_sum
from weakiv.reduce.design.matrix import Design
from weakiv.reduce.design.sample import Sample
from weakiv.reduce.sources.source import Source
from weakiv.reduce.units.partition import Partition

EARTH_KM = 6371.0
_PAIRS_AT_A_TIME = 1_000_000


def _degrees(sample: Sample) -> tuple[Array, Array]:
    names = sample.spec.covariance.coordinates
    latitude, longitude = (sample.numbers[Atom(name)].astype(float) for name in names)
    is_misnamed = re.match(r"(?i)_?(lon|lng)", names[0]) and re.match(r"(?i)_?lat", names[1])
    if is_misnamed or names[0] == names[1] or (90 < np.abs(latitude).max() <= 360 and np.abs(longitude).max() <= 90):
        detail = (
            f"{quote(names[0])} looks like a longitude, and {quote(names[1])} like a latitude. Swap or correct them."
        )
        raise InvalidInput("invalid_coordinates", detail, "/covariance/latitude")
    for field, name, values, low, high in (
        ("latitude", names[0], latitude, -90, 90),
        ("longitude", names[1], longitude, -180, 360),
    ):
        if len(bad := np.flatnonzero((values < low) | (values > high))):
            detail = (
                f"Column {quote(name)}, {sample.row_name(int(bad[0]))}: {values[bad[0]]:g} is no {field}. Give degrees "
                f"from {low} to {high}, not metres or a code for missing."
            )
            raise InvalidInput("invalid_coordinates", detail, f"/covariance/{field}")
    return latitude, longitude


class Places:
    def __init__(self, design: Design, budget: Budget, notes: list[Note]) -> None:
        from scipy.spatial import KDTree

        latitude, longitude = np.radians(_degrees(design.sample))
        distinct, self.of_row = np.unique(latitude + 1j * longitude, return_inverse=True)
        north, east, self._covariance = distinct.real, distinct.imag, design.sample.spec.covariance
        self._points = np.column_stack((np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)))
        self._tree, self._kept = KDTree(self._points), list[tuple[Array, Any]]()
        assert self._covariance.cutoff_km is not None
        self._angle = self._covariance.cutoff_km / EARTH_KM
        step = max(1, len(distinct) // 2000)
        sampled = self._tree.query_ball_point(
            self._points[self._tree.indices[::step]], self._chord(1), return_length=True
        )
        self._pairs_up_to = np.cumsum(np.repeat(sampled, step)[: len(distinct)])
        self.pairs = float(self._pairs_up_to[-1])
        """An estimate."""
        self.is_by_area = False

    def __len__(self) -> int:
        return len(self._points)

    def _chord(self, cutoffs: float) -> float:
        return 2 * math.sin(min(cutoffs * self._angle, math.pi) / 2) * (1 + 1e-12)

    def weights(self) -> Iterator[tuple[Array, Any]]:
        """Some places, and their rows of the kernel's matrix. They are kept for the next call if they are few."""
        from scipy import sparse
        from scipy.spatial import KDTree

        if self._kept:
            yield from self._kept
            return
        edges = np.flatnonzero(np.diff(self._pairs_up_to // _PAIRS_AT_A_TIME)) + 1
        for part in np.split(self._tree.indices, edges):
            near = KDTree(self._points[part]).sparse_distance_matrix(self._tree, self._chord(1), output_type="ndarray")
            weights = np.ones(len(near))
            if self._covariance.kernel == "bartlett":
                weights = np.maximum(1 - 2 * np.arcsin(np.minimum(near["v"] / 2, 1)) / self._angle, 0)
            rows = part, sparse.coo_array((weights, (near["i"], near["j"])), shape=(len(part), len(self)))
            self._kept += [rows] * (self.pairs < 4 * _PAIRS_AT_A_TIME)
            yield rows

    @cached_property
    def areas(self) -> Array:
        """Each place goes to the nearest of some centres that are two cutoffs apart, taken from south to north."""
        from scipy.spatial import KDTree

        reach = self._chord(2)
        is_centre = np.isinf(self._tree.query(self._points, [2], distance_upper_bound=reach)[0][:, 0])
        covered = is_centre.copy()
        for place in np.flatnonzero(~covered).tolist():
            if not covered[place]:
                is_centre[place] = covered[self._tree.query_ball_point(self._points[place], reach)] = True
        return np.asarray(KDTree(self._points[is_centre]).query(self._points)[1])


def meat(source: Source, scores: Scorer) -> Meat:
    places = source.held(Places)
    if places.is_by_area:
        return Meat(outer_sum(source.sums(scores, [places.areas[places.of_row]])[0]))
    source.budget.spend("the pairs of neighbours", "Use a shorter cutoff.", places.pairs * (600 + 10 * scores.size))
    sums = np.ascontiguousarray(source.sums(scores, [places.of_row])[0].T)
    total = np.asarray(sum(sums[part].T @ (weights @ sums) for part, weights in places.weights()))
    return Meat((total + total.T) / 2)


def fall_back_on_areas(source: Source) -> Note:
    source.held(Places).is_by_area = True
    message = (
        "Conley's covariance gave a negative variance, which no repair mends, so errors are clustered by "
        "areas about two "
        "cutoffs across. The map is small for this cutoff; consider a shorter one."
    )
    return warning("covariance_repaired", message)


def areas(source: Source) -> list[Partition]:
    places = source.held(Places)
    return [Partition("area", power=1.0, of_row=places.areas[places.of_row])]
