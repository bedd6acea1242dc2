"""The covariance of Adão, Kolesár and Morales (2019), for instruments that add up sectors' shocks by exposure shares.

Regressing the partialled instrument on the shares gives a shock for each sector. A sector's score is its shock times
the residuals added up by its shares, and sectors, or clusters of them, are independent. Where the shocks are given
they need no regression, and the result is that of Borusyak, Hull and Jaravel (2022) at the level of the shocks.
"""

from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from weakiv.errors import InvalidInput, quote, quote_some
from weakiv.limits import Budget
from weakiv.model.terms import Atom
from weakiv.notes import Note, warning
from weakiv.numerics.linalg import Array
from weakiv.reduce.covariance.scores import Known, Meat, Products, Scorer, outer_sum
from weakiv.reduce.design.factorise import COLLINEAR, factorise
from weakiv.reduce.design.matrix import Design
from weakiv.reduce.design.rounding import Rounding, storage
from weakiv.reduce.sources.source import Source


class _Sectors(NamedTuple):
    """With periods, each sector in each period counts as one, and those of a sector share its label."""

    shares: Array
    names: list[str]
    labels: Array
    shocks: Array | None


def _sectors(design: Design, budget: Budget) -> _Sectors:
    covariance, n = design.sample.spec.covariance, len(design.sample)
    periods = None if covariance.time is None else design.sample.factors[covariance.time]
    count, names = 1 if periods is None else len(periods), list(covariance.shares)
    size = count * len(names)
    if covariance.shocks and len(covariance.shocks) != size:
        each = f" in each of {count:,} periods" * (count > 1)
        detail = f"There are {len(covariance.shocks):,} shocks for {len(names):,} shares{each}. Give one for each."
        raise InvalidInput("wrong_shape", detail, "/covariance/shocks")
    if size >= n and not covariance.shocks:
        detail = (
            f"{n:,} rows cannot tell {size:,} shocks apart. Give them in `shocks`, for inference at their own level "
            "(Borusyak, Hull and Jaravel 2022), or add the shares up into broader sectors."
        )
        raise InvalidInput("too_many_shares", detail, "/covariance/shares")
    budget.spend("the shares", "Use broader sectors.", 3 * n * size**2, 32 * size * max(n, size))
    shares = np.array([design.sample.numbers[Atom(name)] for name in names], dtype=float)
    if shares.min() < 0:
        detail = f"The share {quote(names[shares.min(axis=1).argmin()])} has negative values. Give exposure shares."
        raise InvalidInput("negative_share", detail, "/covariance/shares")
    shares *= np.sqrt(design.weights_of(slice(None)))
    labels = np.tile(np.array(covariance.sector_clusters or names), count)
    if periods is not None:
        shares = (shares * (periods.codes == np.arange(count)[:, None])[:, None]).reshape(size, n)
        names = [f"{name}, {covariance.time}={period}" for period in periods.labels for name in names]
    return _Sectors(shares, names, labels, np.array(covariance.shocks) if covariance.shocks else None)


def _storage(design: Design) -> Array:
    """Of the shares, in the order of `_sectors`."""
    sample, weights = design.sample, design.weights_of(slice(None))
    time = sample.spec.covariance.time
    period, count = (0, 1) if time is None else (sample.factors[time].codes, len(sample.factors[time]))
    by_share = [storage(sample.numbers[Atom(name)], weights, period, count) for name in sample.spec.covariance.shares]
    return np.concatenate(np.stack(by_share, axis=1))


class Exposure:
    """Every vector is scaled by the root of the weights."""

    def __init__(self, design: Design, budget: Budget, notes: list[Note]) -> None:
        (shares, names, labels, given), self.design = _sectors(design, budget), design
        gram = shares @ shares.T
        kept, self.total, self._inverse_root = gram.diagonal() > 0, shares.sum(axis=0), np.empty(0)
        if not kept.any():
            raise InvalidInput("constant_share", "Every share is zero. Give exposure shares.", "/covariance/shares")
        if given is None:
            rounding = Rounding(gram.diagonal(), np.ones(len(gram), dtype=bool), partial(_storage, design))
            floor = COLLINEAR**2 * gram.diagonal()
            factors = factorise(gram, floor, lambda transform: outer_sum(transform @ shares), rounding.allowance)
            kept, self._inverse_root = factors.kept, factors.transform[factors.kept][:, factors.kept]
        if given is None and not kept.all():
            lost = list(compress(names, ~kept))
            message = (
                f"Dropped shares that are zero or collinear with earlier ones: {quote_some(lost)}. Their shocks cannot "
                "be told apart, so add such sectors up, or give them one label in `sector_clusters`."
            )
            notes.append(warning("collinear_shares", message))
        self.shares, self.gram, self.names = shares[kept], gram[np.ix_(kept, kept)], list(compress(names, kept))
        self.cluster_names, self.clusters = np.unique(labels[kept], return_inverse=True)
        sizes = (shares * np.sqrt(design.weights_of(slice(None)))).sum(axis=1)
        self.sizes = sizes[kept]
        self.instrument = None if given is None else given[kept] @ self.shares
        """As the given shocks make it."""
        self._centred = None if given is None else self._less_their_mean(given, sizes)[kept]

    def _less_their_mean(self, shocks: Array, sizes: Array) -> Array:
        """In each period, weighted by exposure."""
        size = len(self.design.sample.spec.covariance.shares)
        own, weights = shocks.reshape(-1, size), sizes.reshape(-1, size)
        return (own - (np.vecdot(own, weights) / (weights.sum(axis=1) + 1e-300))[:, None]).ravel()

    def shocks(self, instruments: Array) -> Array:
        """Those that make these orthonormal instruments."""
        if self._centred is None or self.instrument is None:
            return instruments @ self.shares.T @ self._inverse_root.T @ self._inverse_root
        if len(instruments) > 1 or not (scale := float(instruments[0] @ self.instrument)):
            detail = "`shocks` must be those of the model's one instrument. Give that instrument alone."
            raise InvalidInput("conflicting_fields", detail, "/covariance/shocks")
        return self._centred[None] / scale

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
