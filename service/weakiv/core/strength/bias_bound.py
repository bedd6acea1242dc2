"""B: the largest Nagar bias, relative to a benchmark, over all b and all first-stage directions.

The directions are dealt with by eigenvalues, and b by an angle, so no range of b is ever assumed.
Sources: Montiel Olea and Pflueger (2013), Theorem 1; Windmeijer (2025), sections 3 to 5.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from weakiv.core.reduced_form import ReducedForm
from weakiv.numerics.circle import Axis
from weakiv.numerics.linalg import Array, block_traces, eigenvalues, identity, in_batches
from weakiv.numerics.peaks import Rows, maxima


def _planar_norms(polynomial: Array) -> Callable[[list[float]], list[float]]:
    """A cubic of at most two rows, whose eigenvalues are a mean plus or minus a radius."""
    first, last, cross = polynomial[:, 0, 0], polynomial[:, -1, -1], polynomial[:, 0, -1] * (polynomial.shape[1] - 1)
    (m0, m1, m2, m3), (r0, r1, r2, r3) = ((first + last) / 2).tolist(), ((first - last) / 2 + 1j * cross).tolist()
    return lambda points: [
        abs(m0 + b * (m1 + b * (m2 + b * m3))) + abs(r0 + b * (r1 + b * (r2 + b * r3))) for b in points
    ]


def _spectral_norms(polynomial: Array) -> Callable[[list[float]], list[float]]:
    """Of a polynomial whose coefficients are symmetric matrices, at each b."""
    size, k, _ = polynomial.shape
    if k <= 2:
        return _planar_norms(polynomial)

    def evaluate(part: Array) -> Array:
        powers = part[:, None] ** np.arange(size)
        values = np.linalg.eigvalsh((powers @ polynomial.reshape(size, -1)).reshape(-1, k, k))
        return np.maximum(values[:, -1], -values[:, 0])

    return lambda points: in_batches(evaluate, np.array(points), polynomial.size).tolist()


def _largest(polynomial: Array, own: Axis, axes: list[Axis]) -> list[float]:
    """The bias is a line in b, or a cubic over 1 + b², with b measured on the axis `own`.

    The benchmarks ask for mostly the same b, which are then evaluated once.
    """
    is_cubic, norms_at = len(polynomial) == 4, _spectral_norms(polynomial)
    measures = [((axis.centre - own.centre) / own.scale, axis.scale / own.scale) for axis in axes]
    # A benchmark that varies sharply on this axis is searched on its own axis too.
    searches = [(i, 0.0, 1.0) for i in range(len(axes))]
    distortions = [abs(a) + abs(math.log(b)) for a, b in measures]
    searches += [(i, *measures[i]) for i, distortion in enumerate(distortions) if distortion > 0.5]
    sharpness = (3 if is_cubic else 1) * math.exp(min(max(distortions), 0.5))

    def relative_bias(angles: Rows) -> Rows:
        points = [[a + b * math.tan(t) for t in row] for (_, a, b), row in zip(searches, angles, strict=True)]
        distinct = list(set(chain.from_iterable(points)))
        norms = dict(zip(distinct, norms_at(distinct), strict=True))
        return [
            [norms[b] / ((1 + is_cubic * b * b) * math.hypot(b - offset, ratio)) for b in row]
            for (offset, ratio), row in zip((measures[i] for i, _, _ in searches), points, strict=True)
        ]

    bounds = [0.0] * len(axes)
    for (i, _, _), found in zip(searches, maxima(relative_bias, len(searches), sharpness), strict=True):
        bounds[i] = max(bounds[i], found)
    return bounds


def _planar_radius(a: Array, d: Array, axis: Axis) -> float:
    """With two instruments A and D have no trace. Each is then a vector in a plane, with its norm for a length, and
    the radius is the larger singular value of the pair (P, D)."""
    (a1, a2), (d1, d2) = a[0].tolist(), d[0].tolist()
    p1, p2 = (a1 - axis.centre * d1) / axis.scale, (a2 - axis.centre * d2) / axis.scale
    return (math.hypot(p1 + d2, p2 - d1) + math.hypot(p1 - d2, p2 + d1)) / 2


@dataclass(frozen=True)
class NagarBias:
    """For the estimators with the weight Ω = root' root. Each method gives one bound for each benchmark's axis."""

    form: ReducedForm
    root: Array

    @cached_property
    def w(self) -> Array:
        """The weighted W, scaled so that tr W2 = 1."""
        w = self.form.w if self.root is identity(self.form.k) else self.root @ self.form.w @ self.root.T
        return w / w[1, 1].trace()

    @property
    def w2(self) -> Array:
        """Its last block, in any scale."""
        return self.form.w[1, 1] if self.root is identity(self.form.k) else self.w[1, 1]

    @cached_property
    def _traces(self) -> Array:
        return block_traces(self.w)

    def axis(self, benchmark: str) -> Axis:
        """The axis on which the benchmark bias at angle θ is scale / cos θ."""
        self.form.require("w.w12", "w.w1" if benchmark == "mop" else "sigma_v")
        axis = Axis.of(self._traces if benchmark == "mop" else self.form.sigma)
        if not axis.scale > 1e-6 * abs(axis.centre):
            raise self.form.singular("the covariance that sets the benchmark", 2)
        return axis

    def _numerator(self) -> Array:
        """A, with the bias at b in direction c equal to c'(A - bD)c, where D = I - 2 W2."""
        return self._traces[0, 1] * identity(self.form.k) - self.w[0, 1] - self.w[1, 0]

    def gmm(self, axes: list[Axis]) -> list[float]:
        """The numerical radius of P + iD, where P = (A - centre D) / scale."""
        if self.form.k == 1:
            return self.gmmf(axes)
        own, d = axes[0], identity(self.form.k) - 2 * self.w[1, 1]
        if self.form.k == 2:
            return [_planar_radius(self._numerator(), d, axis) for axis in axes]
        return _largest(np.array(((self._numerator() - own.centre * d) / own.scale, -d)), own, axes)

    def gmmf(self, axes: list[Axis]) -> list[float]:
        """With Ω = W2⁻¹, D is (k - 2)/k times I and the radius has a closed form."""
        values, d = eigenvalues(self._numerator()), 1 - 2 / self.form.k
        ends = float(values[0]), float(values[-1])
        return [math.hypot(max(abs(end - axis.centre * d) for end in ends) / axis.scale, d) for axis in axes]

    def liml(self, axes: list[Axis]) -> list[float]:
        """The largest |tr S12 - r tr S1 - λ(S12 + S12' - r S1)| over the benchmark.

        In coordinates where Sigma_v is I, the matrix is a cubic in b over 1 + b².
        """
        self.form.require("w.w1", "sigma_v")
        w, own = self.w, self.axis("ols")
        cross = w[0, 1] + w[1, 0]
        s1 = (w[0, 0] - own.centre * cross + own.centre**2 * w[1, 1]) / own.scale**2
        s12, unit = (cross - 2 * own.centre * w[1, 1]) / own.scale, identity(self.form.k)
        t1, t12 = s1.trace(), s12.trace() / 2
        # The coefficients of 1, b, b² and b³, once the matrix is multiplied by 1 + b².
        cubic = (t12 * unit - s12, (t1 - 1) * unit - s1 + 2 * w[1, 1], -t12 * unit, w[1, 1])
        return _largest(np.array(cubic), own, axes)
