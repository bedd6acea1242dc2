"""One coefficient among several: the coordinates in which the others are searched over."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from weakiv.core.inference.confidence_set import ConfidenceSet
from weakiv.core.inference.inversion import invert, with_ends
from weakiv.core.reduced_form import require_resolvable
from weakiv.numerics.circle import Axis, even_angles
from weakiv.numerics.linalg import Array, correlation, is_singular, whitener

_WIDTHS = np.array([1.0, 2, 3, 5, 9, 20, 60])
NODES = 60
"""About how many coefficients are tried to find a set."""


@dataclass(frozen=True)
class Profile:
    """The variables run (other regressors, this one, outcome), so that triangular whitening keeps each span."""

    white: Array
    """Takes [y, X] to those coordinates."""
    axis: Axis
    r: Array
    is_degenerate: bool

    @classmethod
    def of(cls, r: Array, noise: Array, j: int) -> "Profile":
        m = len(r) - 1
        order = np.eye(m + 1)[[*(i + 1 for i in range(m) if i != j), j + 1, 0]]
        noise = order @ noise @ order.T
        is_degenerate = is_singular(correlation(noise))
        white = whitener(noise + is_degenerate * 1e-3 * np.diag(noise.diagonal()))
        axis = Axis(-white[m, m - 1] / white[m, m], white[m - 1, m - 1] / white[m, m])
        require_resolvable(standardised := white @ order @ r)
        return cls(white @ order, axis, standardised, is_degenerate)

    def spans(self, theta: Array) -> Array:
        """Orthonormal rows: the other regressors, and the residual of this one at each angle."""
        span = np.tile(np.eye(len(self.r) - 1, len(self.r)), (len(theta), 1, 1))
        span[:, -1, -2], span[:, -1, -1] = -np.sin(theta), np.cos(theta)
        return span

    def weakest_of_the_others(self) -> Array:
        """The combination of the other regressors that the instruments move least. If a test accepts it, then huge
        coefficients on it are accepted beside any value of this one, and no search is needed."""
        others = self.r[:-2]
        return np.append(np.linalg.eigh(others @ others.T).eigenvectors[:, 0], (0, 0))

    def confidence_set(self, margin: Callable[[Array], Array]) -> ConfidenceSet:
        """For a margin that is searched for, and so good to a few digits. Nodes gather around LIML."""
        values, vectors = np.linalg.eigh(self.r @ self.r.T)
        this, outcome = vectors[-2:, 0].tolist()
        centre = math.atan2(-this, outcome)
        across = vectors[-2:, 1:].T @ (math.cos(centre), math.sin(centre))
        width = math.sqrt(across**2 @ (1 / (np.abs(values[1:]) + 1)) / max(this**2 + outcome**2, 1e-12))
        offsets = np.append(0, np.outer((-1, 1), _WIDTHS[width * _WIDTHS < 1])) * width
        nodes = with_ends(np.concatenate((even_angles(24), centre + offsets)))
        return invert(margin, self.axis, nodes, 1e-4 * min(width, 0.1), search=False)
