"""B: the largest Nagar bias, relative to a benchmark, over all b and all first-stage directions.

The directions are dealt with by eigenvalues, and b by an angle, so no range of b is ever assumed.
Sources: Montiel Olea and Pflueger (2013), Theorem 1; Windmeijer (2025), sections 3 to 5.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from weakiv.core.reduced_form import ReducedForm
from weakiv.numerics.circle import Axis
from weakiv.numerics.linalg import Array, block_traces, eigenvalues, identity, in_batches
from weakiv.numerics.peaks import Rows, maxima


def _spectral_norms(polynomial: Array, b: Array) -> Array:
    """Of a polynomial whose coefficients are symmetric matrices, at each b."""

    def evaluate(part: Array) -> Array:
        matrices, part = polynomial[-1], part[:, None, None]
        for coefficient in polynomial[-2::-1]:
            matrices = matrices * part + coefficient
        values = np.linalg.eigvalsh(matrices)
        return np.maximum(values[:, -1], -values[:, 0])

    return in_batches(evaluate, b, polynomial.size)


def _largest(polynomial: Array, own: Axis, axes: list[Axis]) -> list[float]:
    """The bias is a line in b, or a cubic over 1 + b², with b measured on the axis `own`.

    The benchmarks ask for mostly the same b, which are then evaluated once.
    """
    is_cubic = len(polynomial) == 4
    measures = [((axis.centre - own.centre) / own.scale, axis.scale / own.scale) for axis in axes]
    # A benchmark that varies sharply on this axis is searched on its own axis too.
    searches = [(i, 0.0, 1.0) for i in range(len(axes))]
    distortions = [abs(a) + abs(math.log(b)) for a, b in measures]
    searches += [(i, *measures[i]) for i, distortion in enumerate(distortions) if distortion > 0.5]
    sharpness = (3 if is_cubic else 1) * math.exp(min(max(distortions), 0.5))

    def relative_bias(angles: Rows) -> Rows:
        points = [[a + b * math.tan(t) for t in row] for (_, a, b), row in zip(searches, angles, strict=True)]
        distinct = list(set(chain.from_iterable(points)))
        norms = dict(zip(distinct, _spectral_norms(polynomial, np.array(distinct)).tolist(), strict=True))
        return [
            [norms[b] / ((1 + is_cubic * b * b) * math.hypot(b - offset, ratio)) for b in row]
            for (offset, ratio), row in zip((measures[i] for i, _, _ in searches), points, strict=True)
        ]

    bounds = [0.0] * len(axes)
    for (i, _, _), found in zip(searches, maxima(relative_bias, len(searches), sharpness), strict=True):
        bounds[i] = max(bounds[i], found)
    return bounds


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
