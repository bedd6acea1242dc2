"""Small-matrix helpers. A block matrix is an array of shape (rows, columns, k, k)."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

Array = NDArray[Any]

# An eigenvalue this small beside the largest is a rounded zero.
SINGULAR = 1e-11
_CACHED_CELLS = 49_152
_SMALL_BLOCK = 64


@lru_cache(maxsize=16)
def identity(size: int) -> Array:
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


def runs(size: int, width: int) -> list[slice]:
    """Of positions that each stand for `width` numbers, so short that their temporary arrays stay in the cache."""
    step = max(16, _CACHED_CELLS // max(width, 1))
    return [slice(start, start + step) for start in range(0, size, step)]


def stacked(parts: list[Array], axis: int = 0) -> Array:
    """Joined, with no copy of a single part."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis)


def gram_of_rows(rows: Array) -> Array:
    """A few long rows are quicker one against the rest."""
    if len(rows) > 12 or not 2000 < rows.shape[1] <= 20_000:
        return rows @ rows.T
    gram = np.empty((len(rows), len(rows)))
    for i, row in enumerate(rows):
        gram[i, i:] = gram[i:, i] = rows[i:] @ row
    return gram


def dense(matrix: Any) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def picked(matrix: Array, rows: Array, columns: Array) -> Array:
    return matrix.take(rows, 0).take(columns, 1)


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
    mixing = (left[:, None, :, None] * right[:, None]).reshape(-1, rows * columns)
    if k <= _SMALL_BLOCK:
        return (mixing @ blocks.reshape(rows * columns, k * k)).reshape(len(left), len(right), k, k)
    mixed = np.empty((len(mixing), k, k))
    for part in runs(k, mixing.shape[1] * k):
        own = blocks[:, :, part].transpose(2, 0, 1, 3).reshape(-1, rows * columns, k)
        np.matmul(mixing, own, out=mixed[:, part].transpose(1, 0, 2))
    return mixed.reshape(len(left), len(right), k, k)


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


def solve_lower(triangle: Array, right: Array) -> Array:
    return _checked(*lapack.dtrtrs(triangle, right, lower=1))


def cholesky_solve(lower: Array, right: Array) -> Array:
    return _checked(*lapack.dpotrs(lower, right, lower=1))


def lower_inverse(triangle: Array) -> Array:
    return _checked(*lapack.dtrtri(triangle, lower=1))


def upper_inverse(triangle: Array) -> Array:
    return lower_inverse(triangle.T).T


def used_columns(matrix: Array) -> int:
    """Up to the last that is not zero."""
    return matrix.shape[1] - int(np.logical_or.reduce(matrix, dtype=bool)[::-1].argmax())


@lru_cache(maxsize=16)
def _upper_ones(size: int) -> Array:
    return np.tri(size).T


def thin_qr(tall: Array) -> tuple[Array, Array]:
    packed, reflectors, _, _ = lapack.dgeqrf(tall)
    size = tall.shape[1]
    return lapack.dorgqr(packed, reflectors)[0], packed[:size] * _upper_ones(size)


def least_squares(rows: Array) -> float:
    """The least |y - Xb|², for the rows [y, X]."""
    return 0.0 if rows.shape[1] < len(rows) else float(lapack.dgeqrf(rows[::-1].T)[0][len(rows) - 1, -1] ** 2)


def complex_eigenvalues(matrix: Array) -> Array:
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError
    work = 64 * len(matrix)
    real, imaginary, _, _, failed = lapack.dgeev(matrix, compute_vl=0, compute_vr=0, lwork=work)
    return _checked(real + 1j * imaginary, failed)


def is_singular(covariance: Array) -> bool:
    values = eigenvalues(covariance)
    return not values[0] > SINGULAR * values[-1]


def cholesky(covariance: Array) -> Array | None:
    """The lower factor, or None if the matrix is singular. Eigenvalues are taken only near that."""
    lower, failed = lapack.dpotrf(covariance.T, lower=1)
    if failed:
        return None
    is_clear = len(lower) > 8 and lapack.dpocon(lower, covariance.trace(), uplo="L")[0] > 1e3 * SINGULAR
    return lower if is_clear or not is_singular(covariance) else None


def largest_eigenvalue(symmetric: Array) -> float:
    """By Lanczos' method, from a fixed start."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    matrix, start = np.asfortranarray(symmetric.T), np.random.default_rng(0).standard_normal(len(symmetric))
    product = LinearOperator(matrix.shape, partial(blas.dsymv, 1.0, matrix), dtype=float)
    return float(eigsh(product, 1, which="LA", v0=start, ncv=40, tol=1e-10, return_eigenvectors=False)[0])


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
    return lower_inverse(_checked(*lapack.dpotrf(covariance, lower=1)))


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


def variances_of(turn: Array, covariance: Array) -> Array:
    """The diagonal of turn covariance turn'."""
    return np.vecdot(turn @ covariance, turn)


def triangle_of(rows: Array) -> Array:
    """R of the QR decomposition of these vectors: column j holds vector j's coordinates on what each so far adds."""
    return np.asarray(np.linalg.qr(rows.T, mode="r"))


def positive_part(matrix: Array, scale: Array) -> Array:
    """A symmetric matrix without its negative eigenvalues. They are found where `scale` is I, so that units play no
    part."""
    size = np.sqrt(np.abs(scale.diagonal())) + 1e-150
    values, vectors = np.linalg.eigh(scale / size / size[:, None])
    is_kept = values > 1e-14
    root, vectors = np.sqrt(values[is_kept]), vectors[:, is_kept]
    white = (vectors / root).T / size
    part = size[:, None] * (vectors * root) @ psd_root(white @ matrix @ white.T)
    return part @ part.T
