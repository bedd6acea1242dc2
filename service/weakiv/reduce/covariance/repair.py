"""Make a two-way clustered covariance, A + B - (A∩B), or Conley's, positive semidefinite where it must be.

Stata uses it as it is. So each variable's own block, which gives the F statistics, the standard errors
and AR at zero, is kept unless it is itself indefinite. The covariances between variables give way.
"""

import numpy as np

from weakiv.notes import warning
from weakiv.numerics.linalg import SINGULAR, Array, from_blocks, psd_root, to_blocks

NOTE = warning(
    "covariance_repaired",
    "The covariance gave negative variances, and was repaired by setting negative eigenvalues to zero. This happens "
    "with few clusters or areas, and makes the large-sample sets doubtful; consider clustering one way, or Conley's "
    "Bartlett kernel.",
)


def _roots(own: Array) -> tuple[Array, Array]:
    """The symmetric root of each matrix's positive part, and its pseudo-inverse."""
    values, vectors = np.linalg.eigh(own)
    positive = values > SINGULAR * np.abs(values).max(axis=1, keepdims=True)
    root = np.sqrt(np.where(positive, values, 1))[:, None]
    vectors = vectors * positive[:, None]
    return vectors * root @ vectors.mT, vectors / root @ vectors.mT


def repaired(blocks: Array) -> Array:
    """As for a correlation matrix: standardise, zero the negative eigenvalues, and restore the diagonal."""
    diagonal, k = np.arange(len(blocks)), blocks.shape[-1]
    root, inverse = _roots(blocks[diagonal, diagonal])
    factor = psd_root(from_blocks(inverse[:, None] @ blocks @ inverse))
    clipped = to_blocks(factor @ factor.T, k)
    restore = root @ _roots(clipped[diagonal, diagonal])[1]
    return restore[:, None] @ clipped @ restore.mT
