"""Kernel estimates of a long-run covariance, over periods that may have gaps and belong to panels."""

from dataclasses import replace

import numpy as np

from weakiv.limits import Budget
from weakiv.notes import Note, warning
from weakiv.numerics import linalg
from weakiv.numerics.linalg import Array
from weakiv.reduce.covariance.scores import Combinations, Meat, Products, Scorer, Scores, outer_sum
from weakiv.reduce.sources.source import Source, Timeline
from weakiv.reduce.units.partition import Partition

_LEAST_RUNS, _MEMORIES_IN_A_RUN = 8, 14
# For each kernel: the growth of the pilot lags, its order, and its constant (Newey and West 1994, tables I and II).
_PLUG_IN = {"bartlett": (2 / 9, 1, 1.1447), "parzen": (4 / 25, 2, 2.6614), "quadratic_spectral": (2 / 25, 2, 1.3221)}


def kernel_weights(kernel: str, distance: Array, lags: int) -> Array:
    """The bandwidth is lags + 1, which is Stata's `bw`."""
    x = distance / (lags + 1)
    if kernel == "bartlett":
        return np.maximum(1 - x, 0)
    if kernel == "parzen":
        return np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * np.maximum(1 - x, 0) ** 3)
    y = np.maximum(6 * np.pi * x / 5, 1e-100)
    return np.where(y < 1e-2, 1 - y**2 / 10 + y**4 / 280, 3 * (np.sin(y) / y - np.cos(y)) / y**2)


def _by_windows(scores: Array, places: Array, width: int) -> Array:
    """Bartlett's weight is the share of the windows of this width around one place that hold the other too."""
    totals = np.zeros((len(scores), places[-1] + 2 * width))
    totals[:, slice(width, width + len(places)) if places[-1] < len(places) else places + width] = scores
    np.cumsum(totals, axis=1, out=totals)
    later, earlier = totals[:, width:], totals[:, :-width]
    parts = linalg.runs(later.shape[1], min(len(scores), 16))
    return np.asarray(sum(outer_sum(later[:, part] - earlier[:, part]) for part in parts)) / width


def long_run_meat(scores: Array, period: Array, panel: Array, kernel: str, lags: int, budget: Budget) -> Array:
    """Σ_ij w(|t_i - t_j|) s_i s_j' within panels, for columns of `scores` sorted by panel and then period.

    Bartlett's kernel takes moving sums, unless the periods are mostly gaps. Otherwise short kernels walk the
    neighbours, and long ones convolve on a regular grid by FFT.
    """
    size, n = scores.shape
    steps = np.where(panel[1:] == panel[:-1], np.minimum(period[1:] - period[:-1], lags + 1), lags + 1)
    if kernel == "bartlett" and (length := int(steps.sum()) + 2 * lags) < 2 * n:
        budget.spend("the HAC covariance", "Use fewer columns.", length * size * (30 + size), 8 * size * (length + n))
        return _by_windows(scores, np.concatenate(([0], steps.cumsum())), lags + 1)
    starts = np.flatnonzero(np.diff(panel, prepend=-1))
    lengths = np.diff(starts, append=n)
    offset = period - np.repeat(period[starts], lengths)
    reach = int(lengths.max()) - 1 if kernel == "quadratic_spectral" else min(int(lengths.max()) - 1, lags)
    span = 1 << (2 * int(offset.max()) + 1).bit_length()
    walking, convolving = reach * (n * (10.0 * size + 200) + 1e5), 200.0 * size * len(starts) * span
    memory = 16 * scores.size + (0 if walking <= convolving else 32 * len(starts) * span)
    budget.spend("the HAC covariance", "Use fewer lags or the Bartlett kernel.", min(walking, convolving), memory)
    smoothed = scores / 2
    if walking <= convolving:
        for j in range(1, reach + 1):
            weights = kernel_weights(kernel, np.abs(period[j:] - period[:-j]), lags) * (panel[j:] == panel[:-j])
            smoothed[:, j:] += weights * scores[:, :-j]
    else:
        weights = kernel_weights(kernel, np.arange(span // 2), lags)
        weights[0] = 0
        response, grid = np.fft.rfft(weights, span), np.zeros((len(starts), span))
        at = np.repeat(np.arange(len(starts)), lengths), offset
        for i, values in enumerate(scores):
            grid[at] = values
            smoothed[i] += np.fft.irfft(np.fft.rfft(grid) * response, span)[at]
    half = scores @ smoothed.T
    return half + half.T


def _check_lags(timeline: Timeline, lags: int, notes: list[Note]) -> None:
    period, panel = timeline
    if lags and not (np.diff(period)[np.diff(panel) == 0] <= lags).any():
        message = (
            f"No two periods are within {lags} of each other, so the lags add nothing. Give the length of a period in "
            "`time_step`, or in `delta()` of an `xtset` line."
        )
        notes.append(warning("no_lags_used", message))
    elif lags and lags >= np.bincount(panel).max() and len(period) > 1:
        message = f"{lags} lags span the whole series, which biases the covariance towards zero. Use fewer."
        notes.append(warning("too_many_lags", message))


def automatic_lags(scores: Array, timeline: Timeline, kernel: str) -> int:
    """Newey and West's (1994) choice, on the traces of the autocovariances, which no rotation of the scores changes."""
    (rate, order, constant), (period, panel) = _PLUG_IN[kernel], timeline
    length = len(period) / (1 + np.count_nonzero(panel[1:] != panel[:-1]))
    pilot = min(int(4 * (length / 100) ** rate), len(period) - 1)
    level, slope = float(np.vdot(scores, scores)), 0.0
    for j in range(1, pilot + 1):
        gap = period[j:] - period[:-j]
        near = (panel[j:] == panel[:-j]) & (gap <= pilot)
        products = np.einsum("ij,ij->j", scores[:, j:], scores[:, :-j]) * near
        level, slope = level + 2 * products.sum(), slope + 2 * products @ gap.astype(float) ** order
    if not level > 0:
        return pilot
    return int(min(constant * ((slope / level) ** 2 * length) ** (1 / (2 * order + 1)), max(length - 2, 0)))


def remember(source: Source, scores: Scorer, sums: Array) -> None:
    """The mean lag, Σ |j| ρ_j / Σ ρ_j over all j. Windows or runs of length ℓ miss that over ℓ of the variance.

    The autocorrelations are taken at lags that grow by a half each, until they are lost in their noise.
    """
    if source.memory is not None or not isinstance(scores, Products):
        return
    own, panel = sums[scores.stacks[0]], source.timeline.panel
    lags, found, total = [0], [1.0], float(np.vdot(own, own))
    while (j := max(lags[-1] + 1, lags[-1] * 3 // 2)) < len(panel) / 4:
        products = np.einsum("ij,ij->j", own[:, j:], own[:, :-j])
        lags.append(j)
        found.append(max(float(products @ (panel[j:] == panel[:-j])) / total, 0.0) if total else 0.0)
        if found[-1] < 0.5 * (len(own) * len(panel)) ** -0.5:
            break
    every = np.arange(1, lags[-1] + 1)
    correlations = np.interp(every, lags, found)
    source.memory = float(2 * every @ correlations / (1 + 2 * correlations.sum()))


def autocorrelated(source: Source, residuals: Array, columns: Array) -> Array:
    """The meat of residuals ⊗ columns without heteroskedasticity: each lag's products factor into the residuals' and
    the columns'. Both are combinations of the design's columns."""
    covariance, (period, panel) = source.covariance, source.timeline
    values, lags = source.period_sums(Combinations(np.vstack((residuals, columns)))), covariance.lags or 0
    reach = int(np.ptp(period)) if covariance.kernel == "quadratic_spectral" else min(lags, int(np.ptp(period)))
    source.budget.spend("the covariance", "Use fewer lags.", reach * len(period) * (200 + len(values) ** 2))
    places, count = panel * (2 * np.ptp(period) + 1) + period, len(residuals)
    total = np.zeros((count * (len(values) - count),) * 2)
    for j, weight in enumerate(kernel_weights(covariance.kernel, np.arange(reach + 1), lags).tolist()):
        earlier = np.minimum(np.searchsorted(places, places - j), len(places) - 1)
        is_paired = places[earlier] == places - j
        products = values[:, is_paired] @ values[:, earlier[is_paired]].T
        total += np.kron(products[:count, :count], products[count:, count:]) * (weight if j else 0.5)
    return (total + total.T) / source.layout.n


def _homoskedastic_meat(source: Source, scores: Scores) -> Array:
    meat, variables = scores.narrow(), scores.variables
    pairs = (scores.residuals, scores.instruments), (variables, scores.instruments), (variables[-1:], variables[:-1])
    for block, pair in zip(scores.blocks_of(meat), pairs, strict=True):
        block[:] = autocorrelated(source, *pair)
    return meat


def meat(source: Source, scores: Scorer) -> Meat:
    """Newey and West's within panels; Driscoll and Kraay's, on each period's sum, counts periods as clusters."""
    covariance, timeline, sums = source.covariance, source.timeline, source.period_sums(scores)
    remember(source, scores, sums)
    lags = covariance.lags
    if lags is None:
        lags = automatic_lags(
            sums[scores.stacks[0]] if isinstance(scores, Products) else sums, timeline, covariance.kernel
        )
        lags = max(lags, covariance.least_lags)
        source.covariance = replace(covariance, lags=lags)
    _check_lags(timeline, lags, source.notes)
    if covariance.homoskedastic and isinstance(scores, Scores):
        return Meat(_homoskedastic_meat(source, scores))
    matrix = long_run_meat(sums, *timeline, covariance.kernel, lags, source.budget)
    return Meat(matrix, len(timeline.period) if covariance.kind == "driscoll_kraay" else None)


def runs(source: Source) -> list[Partition]:
    """Runs of periods that are long enough to be nearly independent: 0.4 T^(2/3) of them (Lazarus, Lewis, Stock and
    Watson 2018), fewer if the stated lags or the scores' memory are long, and at least eight in all. Runs that the last
    rule leaves too short for the memory get the jackknife's larger adjustment."""
    covariance, panel = source.layout.spec.covariance, source.timeline.panel
    starts = np.flatnonzero(np.diff(panel, prepend=-1))
    lengths = np.diff(starts, append=len(panel))
    memory = 0.0 if covariance.lags == 0 else source.memory or 0.0
    shortest = max(2 * (covariance.lags or covariance.least_lags) + 2, _MEMORIES_IN_A_RUN * memory)
    counts = np.minimum(0.4 * lengths ** (2 / 3), lengths / shortest).astype(int)
    counts = (
        lengths if covariance.lags == 0 else np.minimum(np.maximum(counts, -(-_LEAST_RUNS // len(starts))), lengths)
    )
    which = np.repeat(np.arange(len(starts)), lengths)
    run = (np.cumsum(counts) - counts)[which] + (np.arange(len(panel)) - starts[which]) * counts[which] // lengths[
        which
    ]
    names = tuple(name for name in (covariance.panel, covariance.time) if name is not None)
    are_too_short = counts.max() > 1 and lengths.sum() / counts.sum() < _MEMORIES_IN_A_RUN * memory
    terms, lags = source.covariance.terms, source.covariance.lags
    window = len(panel) / terms if terms else (lags or 0) + 1
    return [Partition("period run", names, run, 1.0 if are_too_short else 0.5, shortfall=min(memory / window, 1))]
