"""Turn a test into its confidence set, on the whole line.

A test is given as a margin: a continuous function of the angle that is positive where it rejects.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from weakiv.core.inference.confidence_set import ConfidenceSet
from weakiv.numerics.circle import HALF_PI, Axis, Circle, wrap
from weakiv.numerics.linalg import Array
from weakiv.numerics.roots import find_roots

Margin = Callable[[Array], Array]

TOLERANCE = 1e-10
_SUBDIVISION = np.arange(1, 6) / 6
_FINE, _NEIGHBOURS = np.arange(16) / 16, np.arange(-2, 4)


def _doubtful_cells(theta: Array, margin: Array, tolerance: float) -> Array:
    """Cells that may hide a piece: beside a node where the margin turns back short of zero.

    The slope on one side of such a node bounds, with a factor of safety, the dip on the other.
    """
    width = theta[1:] - theta[:-1]
    width = np.concatenate((width[-1:], width))
    ring = np.concatenate((margin[-2:-1], margin))
    side = np.where(ring[1:-1] > 0, 1.0, -1.0)
    gap = side * ring[1:-1]
    left, right = side * ring[:-2] - gap, side * ring[2:] - gap
    ratio = width[1:] / width[:-1]
    doubtful = (left >= 0) & (right >= 0) & (gap < 2 * np.maximum(left * ratio, right / ratio))
    if not doubtful.any():
        return np.empty(0, dtype=int)
    return np.flatnonzero((doubtful | np.roll(doubtful, -1)) & (width[1:] > 10 * tolerance))


def with_ends(theta: Array | list[float]) -> Array:
    """Sorted, distinct nodes from -π/2 to π/2."""
    if isinstance(theta, list):  # a few, for which numpy would be slower
        return np.array(sorted({(angle + HALF_PI) % math.pi - HALF_PI for angle in theta} | {-HALF_PI, HALF_PI}))
    return np.unique(np.concatenate((wrap(theta), (-HALF_PI, HALF_PI))))


def _through_six(nodes: Array, values: Array, at: Array) -> Array:
    """Newton's form of the polynomial through each row of nodes."""
    differences = values.copy()
    for order in range(1, 6):
        differences[..., order:] = np.diff(differences[..., order - 1 :]) / (nodes[:, order:] - nodes[:, :-order])
    result = differences[..., 5:]
    for order in range(4, -1, -1):
        result = differences[..., order, None] + result * (at - nodes[:, order, None])
    return result


_EVEN_WEIGHTS = _through_six(_NEIGHBOURS[None], np.eye(6), _FINE)


def _interpolated(theta: Array, parts: Array) -> tuple[Array, Array]:
    """Periodic functions at finer angles, by the polynomial through the six nodes around each cell."""
    width = theta[1:] - theta[:-1]
    turns, index = np.divmod(np.arange(len(width))[:, None] + _NEIGHBOURS, len(width))
    fine, near = theta[:-1, None] + width[:, None] * _FINE, parts.take(index, axis=1)
    is_even = width.max() - width.min() < 1e-14
    values = near @ _EVEN_WEIGHTS if is_even else _through_six(theta[index] + turns * math.pi, near, fine)
    return fine.ravel(), values.reshape(len(parts), -1)


def invert_scores(circle: Circle, combine: Callable[[Array], Array]) -> ConfidenceSet:
    """For a margin that combines `Circle.scores`.

    The scores are smooth between the nodes, but the margin need not be. So it is previewed on
    interpolated scores. Each turn that the preview shows becomes a node, and so do both sides of each zero.
    """
    theta, scores = circle.scan
    fine, preview = _interpolated(theta, scores)
    preview = combine(preview)
    ring = np.concatenate((preview[-1:], preview, preview[:1]))
    rising, positive = ring[1:] > ring[:-1], preview > 0
    i = np.flatnonzero(positive[1:] != positive[:-1])
    zeros = fine[i] + (fine[i + 1] - fine[i]) * preview[i] / (preview[i] - preview[i + 1])
    # The margin bends on a scale of 1/|r|, so a secant across this width is good to about nine digits.
    tolerance = 2e-4 / max(20.0, float(np.abs(circle.r).max()))
    added = np.concatenate(
        (fine[rising[1:] != rising[:-1]], wrap(zeros - 0.45 * tolerance), wrap(zeros + 0.45 * tolerance))
    )
    theta, first = np.unique(np.concatenate((theta, added)), return_index=True)
    values = combine(np.concatenate((scores, scores[:, :1], circle.scores(added)), axis=1))[first]

    def margin(at: Array) -> Array:
        return combine(circle.scores(at))

    return _close_in(margin, circle.axis, *_refined(margin, theta, values, TOLERANCE), tolerance)


def invert(
    margin: Margin, axis: Axis, theta: Array, tolerance: float = TOLERANCE, search: bool = True
) -> ConfidenceSet:
    """The coefficients that the test accepts, starting from nodes that run from -π/2 to π/2.

    Without `search`, the nodes are known to separate all the ends.
    """
    values = margin(theta[:-1])
    values = np.concatenate((values, values[:1]))
    if search:
        theta, values = _refined(margin, theta, values, tolerance)
    return _close_in(margin, axis, theta, values, tolerance)


def _refined(margin: Margin, theta: Array, values: Array, finest: float) -> tuple[Array, Array]:
    """More nodes wherever a piece or a gap could hide, down to a width of `finest`."""
    most = 2 * len(theta) + 1000
    for _ in range(16):
        cells = _doubtful_cells(theta, values, finest)
        if not len(cells):
            break
        if len(theta) + len(cells) * len(_SUBDIVISION) > most:
            raise FloatingPointError("the test statistic is rounding noise")
        added = (theta[cells, None] + (theta[cells + 1] - theta[cells])[:, None] * _SUBDIVISION).ravel()
        theta, first = np.unique(np.concatenate((theta, added)), return_index=True)
        values = np.concatenate((values, margin(added)))[first]
    return theta, values


def _close_in(margin: Margin, axis: Axis, theta: Array, values: Array, tolerance: float) -> ConfidenceSet:
    nodes, heights = theta.tolist(), values.tolist()
    if not math.isfinite(sum(heights)):
        raise FloatingPointError("the test statistic is not finite")
    brackets = [(nodes[i], nodes[i + 1], a, b) for i, (a, b) in enumerate(pairwise(heights)) if (a > 0) != (b > 0)]
    ends = [axis.coefficient(root) for root in find_roots(margin, brackets, tolerance)]
    if not heights[0] > 0:
        ends = [-math.inf, *ends, math.inf]
    return ConfidenceSet(tuple((a, b) for a, b in zip(ends[::2], ends[1::2], strict=True) if a < b))


def around(centres: Array, finest: float) -> Array:
    """Nodes that close in geometrically on each centre, for features as narrow as `finest`."""
    offsets = np.geomspace(finest, 1, 2 + int(4 * math.log(1 / finest)))
    return (centres[:, None] + np.concatenate((-offsets, [0], offsets))).ravel()


def where_forms_hold(axis: Axis, gaps: Array, weights: Array) -> ConfidenceSet:
    """Exactly where the 2 x 2 forms in (cos θ, -sin θ) that are not negative weigh at least 1."""
    mean, cosine, sine = (gaps[:, 0, 0] + gaps[:, 1, 1]) / 2, (gaps[:, 0, 0] - gaps[:, 1, 1]) / 2, -gaps[:, 0, 1]
    swing = np.hypot(cosine, sine)
    crosses = swing > np.abs(mean)
    peak, half = np.arctan2(sine, cosine)[crosses] / 2, np.arccos(-mean[crosses] / swing[crosses]) / 2
    starts, stops = wrap(peak - half), wrap(peak + half)
    at_infinity = weights[~crosses] @ (mean[~crosses] >= 0) + weights[crosses] @ (starts > stops)
    angles = np.concatenate((starts, stops))
    order = np.argsort(angles, kind="stable")
    counts = at_infinity + np.cumsum(np.concatenate((weights[crosses], -weights[crosses]))[order])
    inside = np.concatenate(([False, at_infinity >= 1], counts >= 1, [False]))
    ends = np.concatenate(([-HALF_PI], angles[order], [HALF_PI]))[np.flatnonzero(inside[1:] != inside[:-1])].tolist()
    arcs = zip(ends[::2], ends[1::2], strict=True)
    return ConfidenceSet(tuple((axis.coefficient(a), axis.coefficient(b)) for a, b in arcs if a < b))
