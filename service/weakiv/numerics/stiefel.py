"""The search behind the sharp Lewis-Mertens bound: max ‖H(L)‖ over m x k matrices with LL' = I.

H_ij = tr(L D_ij L') + Σ_a (L D_aj L')_ia. There are local maxima, so many seeded starts climb
together by projected gradient with Barzilai-Borwein steps, and the best few climb to the top.
"""

import numpy as np

from weakiv.numerics.linalg import Array


def _orthonormalise(frames: Array) -> Array:
    return np.linalg.solve(np.linalg.cholesky(frames @ frames.mT), frames)


def _value_and_gradient(d: Array, frames: Array) -> tuple[Array, Array]:
    m, _, k, _ = d.shape
    count, flat = len(frames), frames.reshape(-1, k)
    # ld[s, b, i, j] is row b of L times D_ij, and dl is D_ij times that row.
    ld = (flat @ d.transpose(2, 0, 1, 3).reshape(k, -1)).reshape(count, m, m, m + 1, k)
    dl = (flat @ d.transpose(3, 0, 1, 2).reshape(k, -1)).reshape(count, m, m, m + 1, k)
    diagonal = np.einsum("saajk->sjk", dl)
    h = np.einsum("sbijk,sbk->sij", ld, frames) + frames @ diagonal.mT
    left, values, right = np.linalg.svd(h, full_matrices=False)
    uv = left[:, :, :1] * right[:, :1, :]
    gradient = np.einsum("sbijk,sij->sbk", ld + dl, uv) + uv @ diagonal + np.einsum("sbajk,sbj->sak", ld, uv)
    inward = gradient @ frames.mT
    return values[:, 0], gradient - (inward + inward.mT) / 2 @ frames


def _climb(d: Array, frames: Array, steps: int) -> tuple[Array, Array]:
    best, gradient = _value_and_gradient(d, frames)
    best_frames, length = frames.copy(), np.full(len(frames), 0.3)
    for _ in range(steps):
        slope = np.sqrt((gradient**2).sum(axis=(1, 2)))
        if slope.max() < 1e-7:
            break
        moved = _orthonormalise(frames + np.minimum(length, 0.5 / (slope + 1e-30))[:, None, None] * gradient)
        values, turned = _value_and_gradient(d, moved)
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
    return float(_climb(d / size, frames[np.argsort(values)[-8:]], 500)[0].max()) * size
