"""Minimise g(a)' S(a)⁻¹ g(a) over combinations a of (y, X): CUE, and AR profiled over a subvector.

The objective does not depend on the length of a, so the search runs on a sphere, where infinite
coefficients are ordinary points. It is not convex: Newton's method starts from the LIML direction
and from the best of a fixed spread of directions.
"""

from functools import cache

import numpy as np

from weakiv.numerics.linalg import Array, contract, in_batches, solve_vectors

_STARTS, _MOST_STARTS = 3, 6
_OF_THE_GAP = 1e-3


@cache
def spread(size: int) -> Array:
    if size == 2:
        angles = (np.arange(16) + 0.5) * np.pi / 16
        return np.column_stack((np.cos(angles), np.sin(angles)))
    points = np.random.default_rng(0).standard_normal((32 * size, size))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def _objective(r: Array, w: Array, a: Array) -> Array:
    def evaluate(part: Array) -> Array:
        g = part @ r
        return np.abs((g * solve_vectors(contract(w, part), g)).sum(axis=1))

    return in_batches(evaluate, a.reshape(-1, len(r)), r.shape[1] ** 2).reshape(a.shape[:-1])


def _newton_step(r: Array, w: Array, span: Array, a: Array) -> tuple[Array, Array]:
    """A step inside each span and tangent to the sphere, and the fall that it promises."""
    s = contract(w, a)
    u = solve_vectors(s, a @ r)
    size, k = r.shape
    wu = (u @ (w + w.transpose(1, 0, 2, 3)).reshape(-1, k).T).reshape(-1, size, size, k)
    pulled = np.einsum("pijk,pj->pik", wu, a)
    e = r - pulled
    gradient = ((2 * r - pulled) * u[:, None]).sum(axis=2)
    hessian = 2 * e @ np.linalg.solve(s, e.mT) - np.einsum("pijk,pk->pij", wu, u)
    tangent = span - (span @ a[:, :, None]) * a[:, None, :]
    curvature, axes = np.linalg.eigh(tangent @ hessian @ tangent.mT)
    axes = axes.mT @ tangent
    slope = (axes @ gradient[:, :, None])[..., 0]
    # Absolute curvature turns saddles downhill; the slope in the divisor bounds the step.
    lengths = -slope / np.maximum(np.abs(curvature), 2 * np.abs(slope) + 1e-12)
    return (lengths[:, None, :] @ axes)[:, 0], -(slope * lengths).sum(axis=1)


def least_direction(r: Array, span: Array) -> tuple[Array, Array]:
    """The exact minimum when S(a) = |a|² I, as it is under iid errors in white coordinates."""
    projected = span @ r
    vectors = np.linalg.eigh(projected @ projected.mT)[1][:, :, 0]
    a = (vectors[:, None, :] @ span)[:, 0]
    return ((a @ r) ** 2).sum(axis=1), a


def descend(r: Array, w: Array, span: Array, a: Array, level: float | None = None) -> tuple[Array, Array]:
    """Damped Newton from each unit vector in `a`, within the rows of its `span`.

    If all that matters is on which side of a `level` the minimum lies, it is found to a share of its gap from that.
    """
    a, value, damping = a.copy(), _objective(r, w, a), np.ones(len(a))
    active = np.arange(len(a))
    for _ in range(100):
        step, promised = _newton_step(r, w, span[active], a[active])
        trial = a[active] + damping[active, None] * step
        trial /= np.linalg.norm(trial, axis=1, keepdims=True)
        reached = _objective(r, w, trial)
        # So near a minimum the objective cannot see the gain, but the step still sharpens the point.
        slack = 0 if level is None else _OF_THE_GAP * np.abs(value[active] - level)
        settled = promised * damping[active] < 1e-11 * (1 + value[active]) + slack
        better = (reached < value[active]) | (settled & (damping[active] == 1))
        a[active[better]], value[active[better]] = trial[better], reached[better]
        damping[active] = np.where(better, np.minimum(1, 4 * damping[active]), damping[active] / 4)
        active = active[~settled]
        if not len(active):
            break
    return value, a


def minimise(r: Array, w: Array, span: Array, level: float | None = None) -> tuple[Array, Array]:
    """The least objective, and its direction, over each span of orthonormal rows in a stack."""
    count, size, _ = span.shape
    points = spread(size) @ span
    values = _objective(r, w, points)
    if size == 2:  # on a circle, spend the starts on separate valleys
        values[(values > np.roll(values, 1, axis=1)) | (values > np.roll(values, -1, axis=1))] = np.inf
    chosen = np.argsort(values, axis=1)[
        :, : _STARTS * (size - 1) if level is None else min(_STARTS * (size - 1), _MOST_STARTS)
    ]
    starts = np.concatenate(
        (least_direction(r, span)[1][:, None], np.take_along_axis(points, chosen[:, :, None], axis=1)), axis=1
    )
    each = starts.shape[1]
    value, a = descend(r, w, np.repeat(span, each, axis=0), starts.reshape(count * each, -1), level)
    best = np.arange(count) * each + value.reshape(count, each).argmin(axis=1)
    return value[best], a[best]
