"""The covariance of Adão, Kolesár and Morales (2019), for instruments that add up sectors' shocks by exposure shares.

Regressing the partialled instrument on the shares gives a shock for each sector. A sector's score is its shock times
the residuals added up by its shares, and sectors, or clusters of them, are independent.
"""

from itertools import compress

import numpy as np

from weakiv.errors import InvalidInput, quote, quote_some
from weakiv.limits import Budget
from weakiv.model.terms import Atom
from weakiv.notes import Note, warning
from weakiv.numerics.linalg import Array
from weakiv.reduce.covariance.scores import Known, Meat, Products, Scorer, outer_sum
from weakiv.reduce.design.factorise import COLLINEAR, factorise
from weakiv.reduce.design.matrix import Design
from weakiv.reduce.sources.source import Source


class Exposure:
    """Every vector is scaled by the root of the weights."""

    def __init__(self, design: Design, budget: Budget, notes: list[Note]) -> None:
        covariance, n = design.sample.spec.covariance, len(design.sample)
        names, self.design = list(covariance.shares), design
        if len(names) >= n:
            detail = (
                f"{n:,} rows cannot tell the shocks of {len(names):,} sectors apart. Add the shares up into broader "
                "sectors, or run the regression at the level of the shocks (Borusyak, Hull and Jaravel 2022)."
            )
            raise InvalidInput("too_many_shares", detail, "/covariance/shares")
        budget.spend("the shares", "Use broader sectors.", 3 * n * len(names) ** 2, 32 * n * len(names))
        shares = np.array([design.sample.numbers[Atom(name)] for name in names], dtype=float)
        if shares.min() < 0:
            detail = f"The share {quote(names[shares.min(axis=1).argmin()])} has negative values. Give exposure shares."
            raise InvalidInput("negative_share", detail, "/covariance/shares")
        shares *= np.sqrt(design.weights_of(slice(None)))
        gram = shares @ shares.T
        factors = factorise(gram, COLLINEAR**2 * gram.diagonal(), lambda transform: outer_sum(transform @ shares))
        if lost := [name for name, kept in zip(names, factors.kept, strict=True) if not kept]:
            message = (
                f"Dropped shares that are zero or collinear with earlier ones: {quote_some(lost)}. Their shocks cannot "
                "be told apart, so add such sectors up, or give them one label in `sector_clusters`."
            )
            notes.append(warning("collinear_shares", message))
        if not factors.kept.any():
            raise InvalidInput("constant_share", "Every share is zero. Give exposure shares.", "/covariance/shares")
        self.total = shares.sum(axis=0)
        self.shares, self._inverse_root = shares[factors.kept], factors.transform[factors.kept][:, factors.kept]
        self.gram, self.names = gram[np.ix_(factors.kept, factors.kept)], list(compress(names, factors.kept))
        labels = np.array(covariance.sector_clusters or names)[factors.kept]
        self.cluster_names, self.clusters = np.unique(labels, return_inverse=True)

    def shocks(self, instruments: Array) -> Array:
        return instruments @ self.shares.T @ self._inverse_root.T @ self._inverse_root

    def by_cluster(self, values: Array) -> Array:
        """From sectors on the last axis to their clusters on the first."""
        totals = np.zeros((len(self.cluster_names), *values.shape[:-1]))
        np.add.at(totals, self.clusters, np.moveaxis(values, -1, 0))
        return totals

    def scores(self, shocks: Array, residuals: Array) -> Array:
        """Of shape (clusters, residuals, instruments)."""
        return self.by_cluster((residuals @ self.shares.T)[:, None] * shocks)


def meat(source: Source, scores: Scorer) -> Meat:
    """Only the instruments have shocks. The scores of OLS and of the controls are taken as independent across rows."""
    if not isinstance(scores, Products):
        return Meat(source.row_meat(scores))
    exposure, plain = source.held(Exposure), scores.stacks[-1]
    source.budget.spend(
        "the covariance", "Use fewer instruments.", exposure.shares.size * scores.size, 16 * scores.size**2
    )
    z, factors = (np.hstack(part) for part in zip(*map(scores.both, exposure.design.blocks(scores.size)), strict=True))
    count, matrix = sum(scores.counts[:-1]), np.zeros((scores.size, scores.size))
    sums = exposure.scores(exposure.shocks(z), factors[:count]).reshape(len(exposure.cluster_names), -1)
    matrix[: plain.start, : plain.start] = sums.T @ sums
    matrix[plain, plain] = source.row_meat(Known(factors[count:]))
    return Meat(matrix, len(sums))
