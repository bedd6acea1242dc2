"""The moments as they would be if each unit's sums had other signs: the draws of the wild bootstrap."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from weakiv.core.reduced_form import ReducedForm, Unavailable
from weakiv.numerics.linalg import SINGULAR, Array, block_traces, from_blocks, recombine, whitener

DEFAULT_DRAWS = 1999
_ALL_PATTERNS_UP_TO = 13


@lru_cache(maxsize=8)
def _all_signs(units: int) -> Array:
    """Half of the patterns, the first of which flips nothing. The others are their negatives."""
    return 1.0 - 2 * (np.arange(2 ** (units - 1))[:, None] >> np.arange(units) & 1)


@lru_cache(maxsize=4)
def _drawn(units: int, normals: int, draws: int, seed: int) -> Array:
    rng, weights = np.random.default_rng(seed), np.empty((draws, units + normals))
    weights[:, :units] = 1 - 2 * rng.integers(0, 2, (draws, units), dtype=np.int8)
    weights[:, units:] = rng.standard_normal((draws, normals))
    return weights


def _gaussian_terms(rest: Array, r: Array) -> Array:
    """Vectors whose outer products add to the positive part of `rest`, and that turn with the instruments."""
    values, vectors = np.linalg.eigh(from_blocks(rest))
    kept = values > SINGULAR
    terms = (vectors[:, kept] * np.sqrt(values[kept])).T[::-1]
    return (terms * np.where(terms @ r.ravel() < 0, -1, 1)[:, None]).reshape(-1, *r.shape)


def _in_order(sums: Array, r: Array) -> Array:
    """By size, and equal ones by how they side with the moments. The rows' order, the variables' units and the
    instruments' basis change neither."""
    sizes = (sums**2).sum(axis=(1, 2))
    order = np.argsort(-sizes)
    ranks = np.cumsum(np.diff(sizes[order], prepend=np.inf) < -1e-9 * sizes[order])
    return sums[order[np.lexsort((np.einsum("gik,ik->g", sums[order], r), ranks))]]


@dataclass(frozen=True)
class Flipped:
    """In the variables `white` @ [y - X centre, X], of which the last m span X."""

    centre: Array
    white: Array
    moments: Array
    draws: Array
    """Of shape (patterns, m + 1, k)."""
    is_exhaustive: bool
    least_p_value: float
    """What so few units could show. Gaussian terms add patterns, and no units."""


def flipped(form: ReducedForm, draws: int | None, seed: int) -> Flipped:
    if form.units is None or form.units.flips is None or form.units.centre is None:
        raise Unavailable("missing_statistics", "the statistics lack `units.sums`")
    form.require("zty")
    flips, centre = form.units.flips, form.units.centre
    r, sums = np.vstack((form.r[0] - centre @ form.r[1:], form.r[1:])), flips.sums
    spread = np.einsum("gik,gjk->ij", sums, sums) + (0 if flips.rest is None else block_traces(flips.rest))
    try:  # x first, so that the outcome is made orthogonal to it
        white = whitener(spread[::-1, ::-1] / form.k)[::-1, ::-1]
    except np.linalg.LinAlgError:
        raise Unavailable("singular_covariance", "too few units carry the instruments' variation") from None
    r = white @ r
    sums = _in_order(white @ sums, r)
    terms = sums if flips.rest is None else np.vstack((sums, _gaussian_terms(recombine(flips.rest, white), r)))
    count = draws or DEFAULT_DRAWS
    is_exhaustive = flips.rest is None and (len(sums) <= _ALL_PATTERNS_UP_TO or 2 ** (len(sums) - 1) <= count)
    weights = _all_signs(len(sums)) if is_exhaustive else _drawn(len(sums), len(terms) - len(sums), count, seed)
    drawn = (weights @ terms.reshape(len(terms), -1)).reshape(len(weights), *r.shape)
    return Flipped(centre, white, r, drawn, is_exhaustive, 0.5 ** min(form.units.count - 1, 999))
