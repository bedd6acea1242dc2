"""The search behind the sharp Lewis-Mertens bound: max ‖H(L)‖ over m x k matrices with LL' = I.

H_ij = tr(L D_ij L') + Σ_a (L D_aj L')_ia. There are local maxima, so many seeded starts climb
together by projected gradient with Barzilai-Borwein steps, and the best few climb to the top.
"""

import numpy as np

from weakiv.numerics.linalg import Array

_SQUARINGS = 5


def _orthonormalise(frames: Array) -> Array:
    return np.linalg.solve(np.linalg.cholesky(frames @ frames.mT), frames)


def _leading(h: Array, is_exact: bool) -> tuple[Array, Array]:
    """Each matrix's largest singular value, and the outer product of its two vectors. While the starts are only being
    sorted, a high power of HH' finds them well enough."""
    if is_exact:
        left = np.linalg.eigh(h @ h.mT).eigenvectors[:, :, -1]
    else:
        power = h @ h.mT
        power /= power.trace(0, 1, 2)[:, None, None] + 1e-300
        for _ in range(_SQUARINGS):
            power = power @ power
        left = power[np.arange(len(h)), power.diagonal(0, 1, 2).argmax(axis=1)]
        left /= np.linalg.norm(left, axis=1, keepdims=True) + 1e-300
    right = np.vecmat(left, h)
    values = np.linalg.norm(right, axis=1)
    return values, left[:, :, None] * (right / (values[:, None] + 1e-300))[:, None]


def _value_and_gradient(d: Array, frames: Array, is_exact: bool) -> tuple[Array, Array]:
    (m, _, k, _), count = d.shape, len(frames)
    by_pair, by_row = d.reshape(m * (m + 1), k * k), d.transpose(0, 3, 1, 2).reshape(m * k, (m + 1) * k)
    traces = ((frames.mT @ frames).reshape(count, -1) @ by_pair.T).reshape(count, m, m + 1)
    pulled = (frames.reshape(count, -1) @ by_row).reshape(count, m + 1, k)  # Σ_a D_aj times row a of L
    values, uv = _leading(traces + frames @ pulled.mT, is_exact)
    mixed = (uv.reshape(count, -1) @ by_pair).reshape(count, k, k)
    through_pulled = ((uv.mT @ frames).reshape(count, -1) @ by_row.T).reshape(count, m, k)
    gradient = frames @ (mixed + mixed.mT) + uv @ pulled + through_pulled
    inward = gradient @ frames.mT
    return values, gradient - (inward + inward.mT) / 2 @ frames


def _climb(d: Array, frames: Array, steps: int, is_exact: bool = False) -> tuple[Array, Array]:
    best, gradient = _value_and_gradient(d, frames, is_exact)
    best_frames, length = frames.copy(), np.full(len(frames), 0.3)
    for _ in range(steps):
        slope = np.sqrt((gradient**2).sum(axis=(1, 2)))
        if slope.max() < 1e-7:
            break
        moved = _orthonormalise(frames + np.minimum(length, 0.5 / (slope + 1e-30))[:, None, None] * gradient)
        values, turned = _value_and_gradient(d, moved, is_exact)
        step, change = moved - frames, turned - gradient
        length = np.abs((step * change).sum(axis=(1, 2))) / ((change**2).sum(axis=(1, 2)) + 1e-30) + 1e-3
        frames, gradient, higher = moved, turned, values > best
        best[higher], best_frames[higher] = values[higher], frames[higher]
    return best, best_frames


def largest_bias(d: Array, seed: int) -> float:
    m, _, k, _ = d.shape
    size = float(np.abs(d).max())
    if size == 0:
        return 0.0
    frames = _orthonormalise(np.random.default_rng(seed).standard_normal((64 * m, m, k)))
    values, frames = _climb(d / size, frames, 6 * m)
    values, frames = _climb(d / size, frames[np.argsort(values)[-16 * m :]], 8 * m)
    return float(_climb(d / size, frames[np.argsort(values)[-8:]], 500, is_exact=True)[0].max()) * size
