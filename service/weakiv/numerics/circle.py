"""The line of coefficients closed into a circle, so that infinity is a point like any other.

With one regressor, b = centre + scale tan θ for θ in [-π/2, π/2]. The variables are standardised so
that the two errors are uncorrelated and of unit size on average, which makes every statistic a
smooth function of θ, whatever the units.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from weakiv.numerics.linalg import (
    Array,
    block_traces,
    complex_eigenvalues,
    contract,
    eigenvalues,
    from_blocks,
    in_batches,
    recombine,
    solve,
    solve_vectors,
)
from weakiv.numerics.roots import find_roots

HALF_PI = math.pi / 2
_HARMONICS = np.array([[1, 0, 0, 1], [0, -1, 1, 0], [1, 0, 0, -1], [0, 1, 1, 0], [0, -1, -1, 0], [1, 0, 0, -1]]) / 2
"""From (W1, W12, W21, W2) to S1 and C, for each of 1, cos 2θ and sin 2θ."""
_TRIALS = np.array([-1.1, -0.3, 0.5, 1.3])
_FREQUENCIES, _PHASES = np.array([0.0, 2, 2]), np.array([0, 0, HALF_PI])


@dataclass(frozen=True)
class Axis:
    centre: float
    scale: float

    @classmethod
    def of(cls, covariance: Array) -> "Axis":
        """The axis in which a 2 x 2 covariance of (outcome, regressor) is a multiple of I."""
        (first, cross), (_, second) = covariance.tolist()
        centre = cross / second
        return cls(centre, math.sqrt(max(first / second - centre * centre, 0.0)))

    def angle(self, b: Array | float) -> Array:
        return np.asarray(np.arctan2(b - self.centre, self.scale))

    def coefficient(self, theta: float) -> float:
        if abs(theta) >= HALF_PI:
            return math.copysign(math.inf, theta)
        return self.centre + self.scale * math.tan(theta)

    @property
    def standardiser(self) -> Array:
        """The map from (y, x) to ((y - centre x) / scale, x)."""
        return np.array([[1 / self.scale, -self.centre / self.scale], [0.0, 1.0]])


def directions(theta: Array) -> Array:
    """Rows (cos θ, -sin θ): the weights on (y, x) that give the residual at θ."""
    return np.exp(-1j * theta).view(np.float64).reshape(-1, 2)


QUARTER_TURN = np.array([[0.0, 1.0], [-1.0, 0.0]])
"""Takes a row of `directions` to (sin θ, cos θ)."""


@cache
def even_angles(cells: int) -> Array:
    angles = np.linspace(-HALF_PI, HALF_PI, cells + 1)
    angles.flags.writeable = False
    return angles


def wrap(theta: Array) -> Array:
    return (theta + HALF_PI) % math.pi - HALF_PI


def singular_angles(blocks: Array, regular: float) -> Array:
    """The complex θ at which Σ a_i a_j M_ij is singular, given one angle at which it is not.

    With that angle turned to infinity this is a quadratic eigenvalue problem in tan θ.
    """
    k, cos, sin = blocks.shape[-1], math.cos(regular), math.sin(regular)
    turned = recombine(blocks, np.array([[sin, cos], [cos, -sin]]))
    companion = np.eye(2 * k, k=k)
    companion[k:] = -solve(turned[1, 1], np.concatenate((turned[0, 0], turned[0, 1] + turned[1, 0]), axis=1))
    with np.errstate(all="ignore"):
        angles = np.arctan(complex_eigenvalues(companion))
    angles = angles[np.isfinite(angles)]
    return wrap(angles.real + regular - HALF_PI) + 1j * angles.imag


@dataclass(frozen=True)
class Circle:
    axis: Axis
    r: Array
    w: Array
    standardiser: Array

    @classmethod
    def of(cls, r: Array, w: Array) -> "Circle":
        traces = block_traces(w)
        axis = Axis.of(traces)
        standardiser = axis.standardiser / math.sqrt(traces[1, 1] / r.shape[1])
        return cls(axis, standardiser @ r, recombine(w, standardiser), standardiser)

    @cached_property
    def k(self) -> int:
        return int(self.r.shape[1])

    def distance(self, theta: Array) -> Array:
        """g' S1⁻¹ g, the AR statistic before it is divided by k."""

        def evaluate(part: Array) -> Array:
            a = directions(part)
            g = a @ self.r
            return np.abs(np.vecdot(g, solve_vectors(contract(self.w, a), g)))

        return in_batches(evaluate, theta, self.k**2)

    @cached_property
    def _harmonics(self) -> Array:
        """The coefficients of (1, cos 2θ, sin 2θ) in S1 and C."""
        return (_HARMONICS @ self.w.reshape(4, -1)).reshape(3, -1)

    def split(self, theta: Array) -> tuple[Array, Array, Array, Array]:
        """g and S1; and the part of r across g, with its covariance C with g."""
        a, waves = directions(theta), np.cos(theta[:, None] * _FREQUENCIES - _PHASES)
        both = (waves @ self._harmonics).reshape(-1, 2, self.k, self.k)
        return a @ self.r, both[:, 0], a @ (QUARTER_TURN @ self.r), both[:, 1]

    def scores(self, theta: Array) -> Array:
        """Rows g'S1⁻¹g, h'S1⁻¹g and h'S1⁻¹h, where h is the first stage purged of g."""

        def evaluate(part: Array) -> Array:
            g, s1, across, cross = self.split(part)
            solved = solve_vectors(s1, g)
            h = across - np.matvec(cross, solved)
            return np.array((np.vecdot(g, solved), np.vecdot(h, solved), np.vecdot(h, solve_vectors(s1, h))))

        return in_batches(evaluate, theta, 2 * self.k**2)

    @cached_property
    def spectrum(self) -> Array:
        """The eigenvalues of W as a whole."""
        return eigenvalues(from_blocks(self.w))

    @cached_property
    def poles(self) -> Array:
        return singular_angles(self.w, HALF_PI)

    def nodes(self, cells: int = 48) -> Array:
        """Angles close enough to resolve S1⁻¹: an even grid, finer near each of its poles."""
        step = math.pi / cells
        # No pole is nearer to the real line than artanh of the root of W's reciprocal condition number.
        if self.spectrum[0] > math.tanh(4 * step) ** 2 * self.spectrum[-1]:
            return even_angles(cells)
        near = self.poles[np.abs(self.poles.imag) < 4 * step]
        if not len(near):
            return even_angles(cells)
        depth = np.maximum(np.abs(near.imag), 1e-6)
        nodes = [-HALF_PI]
        while nodes[-1] < HALF_PI:
            clearance = np.hypot(wrap(near.real - nodes[-1]), depth).min()
            nodes.append(nodes[-1] + min(step, clearance / 4))
        nodes[-1] = HALF_PI
        return np.array(nodes)

    @cached_property
    def scan(self) -> tuple[Array, Array]:
        """The nodes, and the scores at all but the last, which is the first again."""
        theta = self.nodes()
        return theta, self.scores(theta[:-1])

    def least_distance(self) -> float:
        """The second score is minus half the slope of the first, so each valley is where it turns negative."""
        theta, (distance, slope, _) = self.scan
        following = np.concatenate((slope[1:], slope[:1]))
        valleys = np.flatnonzero((slope > 0) & (following <= 0)).tolist()
        brackets = [(theta[i], theta[i + 1], slope[i], following[i]) for i in valleys]
        tolerance = 1e-3 / max(10.0, float(np.abs(self.r).max()))
        floors = find_roots(lambda at: self.scores(at)[1], brackets, tolerance)
        return float(min(np.abs(distance).min(), self.distance(np.array(floors)).min() if floors else math.inf))

    def level_angles(self, level: float) -> Array:
        """Every angle, complex ones too, at which `distance` equals `level`: det(level S1 - gg') = 0."""
        trials = zip(_TRIALS.tolist(), self.distance(_TRIALS).tolist(), strict=True)
        regular, _ = max(trials, key=lambda trial: abs(trial[1] - level) / (trial[1] + level))
        outer = self.r[:, None, :, None] * self.r[None, :, None, :]
        return singular_angles(level * self.w - outer, regular)
