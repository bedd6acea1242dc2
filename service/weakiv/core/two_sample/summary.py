"""What `ReducedForm` is to rows, for a table of variants.

A k x k matrix is held as its diagonal blocks, of shape (groups, size, size), and a vector as (groups, size).
Independent variants are k groups of one, so that nothing grows with k². Correlated ones are one group of k.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from weakiv.numerics.circle import Axis
from weakiv.numerics.linalg import Array


def times(matrix: Array, vectors: Array) -> Array:
    return matrix[..., 0] * vectors if matrix.shape[-1] == 1 else np.matvec(matrix, vectors)


def solved(matrix: Array, vectors: Array) -> Array:
    return vectors / matrix[..., 0] if matrix.shape[-1] == 1 else np.linalg.solve(matrix, vectors[..., None])[..., 0]


def power(matrix: Array, exponent: float) -> Array:
    """Symmetric, so that neither the variants' order nor their alleles matter."""
    if matrix.shape[-1] == 1:
        return matrix**exponent
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values[..., None, :] ** exponent) @ vectors.mT


def trace(matrix: Array) -> Array:
    return np.einsum("...gss->...", matrix)


def dots(left: Array, right: Array) -> Array:
    """Of each of some vectors with each of some others."""
    return left.reshape(len(left), -1) @ right.reshape(len(right), -1).T


@dataclass(frozen=True)
class Summary:
    """Index 0 is the outcome and 1..m are the exposures. `r` and `w` are scaled so that one trait's W is I."""

    effects: Array
    errors: Array
    """Both as given, of shape (m + 1, groups, size)."""
    overlap: Array
    """The correlation of a variant's estimates for different traits."""
    linkage: Array
    """That of different variants' estimates for one trait."""
    weighed_by: int = 0
    """The outcome gives IVW's weight, and the exposure GMMf's."""

    @property
    def k(self) -> int:
        return int(self.effects[0].size)

    @property
    def m(self) -> int:
        return len(self.effects) - 1

    @cached_property
    def root(self) -> Array:
        """Of the weight."""
        return power(self.linkage, -0.5) / self.errors[self.weighed_by][:, None]

    @cached_property
    def r(self) -> Array:
        return times(self.root, self.effects)

    @cached_property
    def w(self) -> Array:
        scaled = self.root * self.errors[:, :, None]
        return self.overlap[..., None, None, None] * ((scaled @ self.linkage)[:, None] @ scaled.mT)

    @cached_property
    def pleiotropy(self) -> Array:
        """What direct effects of variance one add to the outcome's W."""
        half = power(self.linkage, 0.5)
        return half / self.errors[0][:, None] ** 2 @ half

    @cached_property
    def gram(self) -> Array:
        return dots(self.r, self.r)

    @cached_property
    def noise(self) -> Array:
        """What sampling error adds to `gram`, on average."""
        return trace(self.w)

    @cached_property
    def signal(self) -> Array:
        return self.gram - self.noise

    @cached_property
    def axis(self) -> Axis:
        """For one exposure."""
        return Axis.of(self.noise)

    def combined(self, a: Array) -> Array:
        return np.tensordot(a, self.r, 1)

    def covariance(self, a: Array, b: Array) -> Array:
        """Of two combinations of the traits."""
        return np.tensordot(np.outer(a, b), self.w, 2)
