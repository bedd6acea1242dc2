"""The robust weak-instrument test of Lewis and Mertens, for 2SLS with any number of regressors."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from weakiv.core.reduced_form import ReducedForm, Unavailable
from weakiv.numerics.linalg import Array, block_traces, correlation, from_blocks, is_singular, recombine, whitener
from weakiv.numerics.roots import find_root
from weakiv.numerics.stiefel import largest_bias

_MEDIAN_OF_CHI_SQUARED = 0.455
_SHAPES = np.geomspace(1e-3, 1e8, 400)


def _gram_norm(blocks: Array) -> float:
    """The root of the largest eigenvalue of the matrix with entries Σ_i tr(P_ij' P_il)."""
    return float(np.linalg.norm(blocks.transpose(1, 0, 2, 3).reshape(blocks.shape[1], -1), 2))


@dataclass(frozen=True)
class LewisMertens:
    form: ReducedForm
    alpha: float
    dependent_sigma: Array | None = None
    """The covariance estimator applied to the errors alone, where rows are dependent."""

    @cached_property
    def _sigma(self) -> Array:
        """Effects nested in the clusters make each cluster's errors add to zero. Then the plain one stands in."""
        plain, own = self.form.sigma, self.dependent_sigma
        if own is None or is_singular(correlation(plain)):
            return plain
        return own if np.linalg.eigvalsh(whitener(plain) @ own @ whitener(plain).T)[0] > 1e-8 else plain

    def _ols_scale(self) -> float:
        """‖Φ^-½ S_v^½‖."""
        return math.sqrt(np.linalg.eigvalsh(self._white @ self._sigma[1:, 1:] @ self._white.T)[-1] / self.form.k)

    def tolerance_factor(self, benchmark: str, j: int | None = None) -> float:
        """What multiplies tau: for the median bias when k = m = 1, and for one coefficient against OLS's bias."""
        factor = 1 / _MEDIAN_OF_CHI_SQUARED if self.form.k == 1 else 1.0
        if j is None or benchmark != "ols":
            return factor
        own = self._sigma[j + 1, j + 1] * float(self._white[:, j] @ self._white[:, j]) / self.form.k
        return factor * self._ols_scale() / math.sqrt(own)

    @cached_property
    def _white(self) -> Array:
        """A = (Φ/k)^-½. Any root serves: the others differ by a rotation, which no norm below sees."""
        form = self.form
        form.require("ztz")
        phi = block_traces(form.w[1:, 1:])
        if is_singular(correlation(phi)):
            raise Unavailable("singular_covariance", "the instruments fit a combination of the regressors exactly")
        return whitener(phi / form.k)

    @cached_property
    def statistic(self) -> float:
        """g_min = λmin(Φ^-½ X'PX Φ^-½): the effective F when there is one regressor."""
        return float(np.linalg.svd(self._white @ self.form.r[1:], compute_uv=False)[-1] ** 2 / self.form.k)

    @property
    def has_sharp_bound(self) -> bool:
        return self.form.k > self.form.m + 1

    def _bias_blocks(self, benchmark: str) -> tuple[Array, Array]:
        form, white = self.form, self._white
        form.require("w.w12", "w.w1" if benchmark == "mop" else "sigma_v")
        covariance = block_traces(form.w) if benchmark == "mop" else self._sigma
        if is_singular(correlation(covariance)):
            raise form.singular("the covariance that sets the benchmark", form.m + 1)
        right = whitener(covariance)
        if benchmark == "ols":
            right = right * self._ols_scale()
        p = recombine(form.w[1:], white, right)
        return p, block_traces(p)[:, :, None, None] / (form.m + 1) * np.eye(form.k) - p

    def simplified_bound(self, benchmark: str) -> float:
        p, d = self._bias_blocks(benchmark)
        bounds = math.sqrt(2 * (self.form.m + 1) / self.form.k) * _gram_norm(d), _gram_norm(p)
        bound = min(bounds) if self.has_sharp_bound else max(bounds)
        return min(bound, 1.0) if self.form.m == 1 and benchmark == "mop" else bound

    def sharp_bound(self, benchmark: str, seed: int) -> float:
        """With k ≤ m + 1 the Nagar approximation is poor, and the simplified bound stands in."""
        if not self.has_sharp_bound:
            return self.simplified_bound(benchmark)
        return largest_bias(self._bias_blocks(benchmark)[1], seed) / math.sqrt(self.form.k)

    @cached_property
    def _norms(self) -> tuple[float, list[float]]:
        """‖Σ‖, and ‖btr(Σ^j)‖ for j = 1, 2, 3."""
        m, k = self.form.m, self.form.k
        values, vectors = np.linalg.eigh(from_blocks(recombine(self.form.w[1:, 1:], self._white)))
        stacked = vectors.reshape(m, k, -1)
        traces = (np.einsum("akl,bkl->ab", stacked * values**j, stacked) for j in (1, 2, 3))
        return float(values[-1]), [float(np.linalg.eigvalsh(trace)[-1]) for trace in traces]

    def _imhof(self, x: float) -> tuple[float, Array, Array]:
        """The mean of k g_min, and chi-squared shapes with the largest spread that the cumulant bounds allow.

        The shape ν = 8 κ2³ / κ3² is the only free parameter: at each ν take κ2 as large as both bounds let it be.
        """
        largest, traces = self._norms
        k1, k2, k3 = (
            2 ** (j - 1) * math.factorial(j - 1) * (traces[j - 1] + j * self.form.k * x * largest ** (j - 1))
            for j in (1, 2, 3)
        )
        dof = np.append(_SHAPES, 8 * k2**3 / k3**2)
        return k1, dof, np.sqrt(np.minimum(k2, np.cbrt(dof * k3**2 / 8)) / (2 * dof))

    @cached_property
    def _quantiles(self) -> Array:
        return special.chdtri(_SHAPES, self.alpha)

    def critical_value(self, x: float) -> float:
        """For a concentration of x = B / tau."""
        mean, dof, scale = self._imhof(x)
        quantiles = np.append(self._quantiles, special.chdtri(dof[-1], self.alpha))
        return (mean + float((scale * (quantiles - dof)).max())) / self.form.k

    def p_value(self, x: float, statistic: float) -> float:
        """The least level at which the statistic would reject."""
        mean, dof, scale = self._imhof(x)
        return float(special.chdtrc(dof, np.maximum(dof + (self.form.k * statistic - mean) / scale, 0)).max())

    @cached_property
    def largest_rejected(self) -> float | None:
        if self.statistic <= self.critical_value(0.0):
            return None
        return find_root(lambda x: self.statistic - self.critical_value(x), 0.0, self.statistic, 1e-9 * self.statistic)
