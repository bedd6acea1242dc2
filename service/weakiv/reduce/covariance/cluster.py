"""Clusters in one or more dimensions, by inclusion and exclusion (Cameron, Gelbach and Miller 2011)."""

from itertools import chain, combinations

import numpy as np

from weakiv.model.terms import Grouping
from weakiv.reduce.covariance.scores import Meat, Scorer
from weakiv.reduce.sources.source import Source


def _intersections(clusters: tuple[Grouping, ...]) -> list[tuple[int, Grouping]]:
    """With their signs: A + B - (A∩B) in two dimensions."""
    return [
        ((-1) ** (size + 1), tuple(dict.fromkeys(chain(*chosen))))
        for size in range(1, len(clusters) + 1)
        for chosen in combinations(clusters, size)
    ]


def meat(source: Source, scores: Scorer) -> Meat:
    clusters = source.layout.spec.covariance.clusters
    signs, groupings = zip(*_intersections(clusters), strict=True)
    meats = source.group_meats(scores, list(groupings))
    total = np.asarray(sum(sign * each.matrix for sign, each in zip(signs, meats, strict=True)))
    return Meat(total, min(each.n_clusters or 0 for each in meats[: len(clusters)]))
