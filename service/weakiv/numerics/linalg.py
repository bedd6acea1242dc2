"""Small-matrix helpers. A block matrix is an array of shape (rows, columns, k, k)."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

Array = NDArray[Any]

# An eigenvalue this small beside the largest is a rounded zero.
SINGULAR = 1e-11


@lru_cache(maxsize=16)
def identity(size: int) -> Array:
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


def to_blocks(matrix: Array, k: int) -> Array:
    rows, columns = matrix.shape
    return matrix.reshape(rows // k, k, columns // k, k).transpose(0, 2, 1, 3)


def from_blocks(blocks: Array) -> Array:
    rows, columns, k, _ = blocks.shape
    return blocks.transpose(0, 2, 1, 3).reshape(rows * k, columns * k)


def block_traces(blocks: Array) -> Array:
    return np.add.reduce(blocks.diagonal(0, 2, 3), 2)


def contract(blocks: Array, a: Array) -> Array:
    """Σ a_i a_j W_ij: the covariance of one combination of the variables, or of each in a stack."""
    size, _, k, _ = blocks.shape
    products = (a[..., :, None] * a[..., None, :]).reshape(*a.shape[:-1], size * size)
    return (products @ blocks.reshape(size * size, k * k)).reshape(*a.shape[:-1], k, k)


def recombine(blocks: Array, left: Array, right: Array | None = None) -> Array:
    """(left ⊗ I) W (right ⊗ I)': the blocks after the variables are recombined."""
    right = left if right is None else right
    rows, columns, k, _ = blocks.shape
    mixed = (left @ blocks.reshape(rows, -1)).reshape(len(left), columns, k * k)
    return (right @ mixed).reshape(len(left), len(right), k, k)


def _checked(result: Array, failed: int) -> Array:
    """LAPACK is called directly for single matrices: on small ones numpy's wrappers cost more than the work."""
    if failed:
        raise np.linalg.LinAlgError
    return result


def eigenvalues(symmetric: Array) -> Array:
    values, _, failed = lapack.dsyev(symmetric, compute_v=0, lower=1)
    return _checked(values, failed)


def solve(matrix: Array, right: Array) -> Array:
    return _checked(*lapack.dgesv(matrix, right)[2:])


def solve_upper(triangle: Array, right: Array) -> Array:
    return _checked(*lapack.dtrtrs(triangle.T, right, lower=1, trans=1))


def upper_inverse(triangle: Array) -> Array:
    return _checked(*lapack.dtrtri(triangle.T, lower=1)).T


def staircase_product(left: Array, right: Array, out: Array) -> None:
    """left @ right, without the work on the zeros with which the rows of `left` end."""
    for rows in (slice(start, start + 128) for start in range(0, len(left), 128)):
        used = used_columns(left[rows])
        np.matmul(left[rows, :used], right[:used], out=out[rows])


def used_columns(matrix: Array) -> int:
    """Up to the last that is not zero."""
    return int(matrix.shape[1] - np.flip(matrix.any(axis=0)).argmax())


def thin_qr(tall: Array) -> tuple[Array, Array]:
    packed, reflectors, _, _ = lapack.dgeqrf(tall)
    size = tall.shape[1]
    return lapack.dorgqr(packed, reflectors)[0], packed[:size] * (np.arange(size)[:, None] <= np.arange(size))


def complex_eigenvalues(matrix: Array) -> Array:
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError
    work = 64 * len(matrix)
    real, imaginary, _, _, failed = lapack.dgeev(matrix, compute_vl=0, compute_vr=0, lwork=work)
    return _checked(real + 1j * imaginary, failed)


def is_singular(covariance: Array) -> bool:
    if len(covariance) > 100:  # if it stays positive definite with this much taken off, eigenvalues are not needed
        shift = SINGULAR * np.linalg.norm(covariance)
        if not lapack.dpotrf(covariance - shift * identity(len(covariance)), lower=1, overwrite_a=1, clean=0)[1]:
            return False
    values = eigenvalues(covariance)
    return not values[0] > SINGULAR * values[-1]


def is_block_positive(blocks: Array) -> bool:
    """Whether every combination of the variables has a positive semidefinite covariance.

    That is weaker than a positive semidefinite whole, and is all that the standard errors and AR use.
    A negative combination is sought by alternating eigenvectors, from each negative direction of the whole.
    """
    size, _, k, _ = blocks.shape
    values, vectors = np.linalg.eigh(from_blocks(blocks))
    floor = -SINGULAR * abs(values[-1])
    if values[0] >= floor:
        return True
    negative = np.linalg.svd(vectors.T[values < floor][:4].reshape(-1, size, k), full_matrices=False).U
    a = np.vstack((np.eye(size), *negative.mT, np.random.default_rng(0).standard_normal((4 * size, size))))
    for _ in range(12):
        c = np.linalg.eigh(contract(blocks, a)).eigenvectors[:, :, 0]
        least, directions = np.linalg.eigh(contract(blocks.transpose(2, 3, 0, 1), c))
        if least.min() < floor:
            return False
        a = directions[:, :, 0]
    return True


def correlation(covariance: Array) -> Array:
    """Unit diagonal, so that units play no part in a test of rank. Zero rows stay zero."""
    scale = np.sqrt(np.abs(covariance.diagonal()))
    scale[scale == 0] = 1
    return covariance / scale / scale[:, None]


def whitener(covariance: Array) -> Array:
    """The lower triangular M with M covariance M' = I."""
    return _checked(*lapack.dtrtri(_checked(*lapack.dpotrf(covariance, lower=1)), lower=1))


def psd_root(covariance: Array) -> Array:
    """A matrix L with L L' = covariance, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))


def solve_vectors(matrices: Array, vectors: Array) -> Array:
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


def pencil(signal: Array, noise: Array) -> tuple[float, Array]:
    """The least root of det(signal - λ noise) = 0, and all the directions as rows, least first.

    Whitening by a sum of the two lets either one be singular.
    """
    weight = 1 + float((signal.diagonal() / noise.diagonal()).min())
    white = whitener(signal / weight + noise)
    directions = _checked(*lapack.dsyev(white @ signal @ white.T, lower=1)[1:]).T @ white
    least = directions[0]
    return max(float(least @ signal @ least / (least @ noise @ least)), 0.0), directions


def in_batches(function: Callable[[Array], Array], points: Array, size_each: int) -> Array:
    """Evaluate in slices that hold some 16 MB at a time. The last axis of the result is the point."""
    step = max(1, 2_000_000 // size_each)
    if len(points) <= step:
        return function(points)
    return np.concatenate([function(points[i : i + step]) for i in range(0, len(points), step)], axis=-1)
