"""The formulas as the papers print them, with dense matrices and inverses. Nothing here comes from weakiv."""

from dataclasses import dataclass

import numpy as np
from numpy.linalg import inv
from scipy import integrate, linalg, optimize, special, stats


def residuals(columns, on):
    return columns - on @ np.linalg.lstsq(on, columns)[0]


def dummies(groups):
    return (np.asarray(groups)[:, None] == np.unique(groups)).astype(float)


def _kernel(name, x):
    if name == "bartlett":
        return np.maximum(1 - x, 0)
    if name == "parzen":
        return np.select([x <= 0.5, x <= 1], [1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3])
    with np.errstate(all="ignore"):
        y = 6 * np.pi * x / 5
        return np.where(x == 0, 1, 25 / (12 * np.pi**2 * x**2) * (np.sin(y) / y - np.cos(y)))


def dependence(data, covariance):
    """The n x n weights of pairs of rows, and the number of clusters."""
    n, kind = len(data["y"]), covariance["type"]

    def same(name):
        return np.equal.outer(data[name], data[name])

    if kind == "cluster":
        return np.any([same(name) for name in covariance["by"]], axis=0), min(
            len(set(data[c])) for c in covariance["by"]
        )
    if kind in ("iid", "robust"):
        return np.eye(n), None
    time = data[covariance["time"]] if "time" in covariance else np.arange(n)
    pairs = _kernel(
        covariance.get("kernel", "bartlett"), np.abs(np.subtract.outer(time, time)) / (covariance["lags"] + 1)
    )
    return pairs * (same(covariance["panel"]) if "panel" in covariance else 1), len(
        set(time)
    ) if kind != "hac" else None


class Fit:
    """A study after the controls are partialled out, with the small-sample factor."""

    def __init__(self, data, model, covariance):
        n = self.n = len(data["y"])
        weights = data[model["weights"]] if "weights" in model else np.ones(n)
        root = np.sqrt(weights / weights.mean())[:, None]
        self.controls = root * np.column_stack([np.ones(n), *(data[name] for name in model["controls"])])
        self.raw = [
            root * np.column_stack([data[c] for c in names])
            for names in (["y"], model["endogenous"], model["instruments"])
        ]
        y, self.x, self.z = (residuals(part, self.controls) for part in self.raw)
        self.y, self.k, self.m, self.p = y[:, 0], self.z.shape[1], self.x.shape[1], self.controls.shape[1]
        self.iid, (self.pairs, self.clusters) = covariance["type"] == "iid", dependence(data, covariance)
        self.v, self.dof = residuals(np.column_stack((self.y, self.x)), self.z), n - self.k - self.p
        self.sigma = self.v.T @ self.v / self.dof
        self.w = self.meat(self.v, self.z) * self.factor(self.dof) / n
        self.r = np.column_stack((self.y, self.x)).T @ self.z / np.sqrt(n)

    def factor(self, dof):
        return self.n / dof if self.clusters is None else (self.n - 1) / dof * self.clusters / (self.clusters - 1)

    def meat(self, errors, instruments):
        errors = errors.reshape(self.n, -1)
        if self.iid:
            return np.kron(errors.T @ errors / self.n, instruments.T @ instruments)
        scores = (errors[:, :, None] * instruments[:, None, :]).reshape(self.n, -1)
        return scores.T @ self.pairs @ scores

    def instrumented(self, instruments):
        """The exactly identified estimate with these instruments, and its standard errors."""
        bread = inv(instruments.T @ self.x)
        b = bread @ instruments.T @ self.y
        variance = bread @ self.meat(self.y - self.x @ b, instruments) @ bread.T * self.factor(self.n - self.p - self.m)
        return b, np.sqrt(variance.diagonal())

    def gmm(self, weight):
        return self.instrumented(self.z @ weight @ self.z.T @ self.x)

    def k_class(self, fuller=0):
        both = np.column_stack((self.y, self.x))
        kappa = linalg.eigh(both.T @ both, self.v.T @ self.v)[0][0] - fuller / self.dof
        return self.instrumented(self.x - kappa * self.v[:, 1:])[0]

    def cue_objective(self, b):
        u = self.y - self.x @ np.atleast_1d(b)
        return u @ self.z @ inv(self.meat(u, self.z)) @ self.z.T @ u


@dataclass
class Moments:
    """One regressor: r is (Z'y, Z'x) / sqrt(n), with covariance w."""

    r: np.ndarray
    w: np.ndarray

    def __post_init__(self):
        k = self.k = self.r.shape[1]
        self.w1, self.w12, self.w2 = self.w[:k, :k], self.w[:k, k:], self.w[k:, k:]

    def statistics(self, b):
        """AR (not divided by k), K, the rank statistic and LR, at each b."""
        b = np.atleast_1d(b)[:, None, None]
        g = self.r[0][:, None] - b * self.r[1][:, None]
        s, c = inv(self.w1 - b * (self.w12 + self.w12.T) + b * b * self.w2), self.w12.T - b * self.w2
        h = self.r[1][:, None] - c @ s @ g
        ar, k, rank = g.mT @ s @ g, (h.mT @ s @ g) ** 2 / (h.mT @ s @ h), h.mT @ inv(self.w2 - c @ s @ c.mT) @ h
        lr = (ar - rank + np.sqrt(np.abs((ar + rank) ** 2 - 4 * (ar - k) * rank))) / 2
        return np.array((ar, k, rank, lr))[:, :, 0, 0]

    def bias_bound(self, weight, sigma, benchmark, liml=False):
        """The Nagar bias over the benchmark, searched over b: a grid on the whole line, then its best cells."""
        root = linalg.sqrtm(weight).real
        w1, w12, w2 = (root @ block @ root for block in (self.w1, self.w12, self.w2))

        def bias(theta):
            b = np.tan(np.atleast_1d(theta))[:, None, None]
            s1, s12 = w1 - b * (w12 + w12.T) + b * b * w2, w12 - b * w2
            variance = sigma[0, 0] - 2 * b * sigma[0, 1] + b * b * sigma[1, 1]
            ratio = liml * (sigma[0, 1] - b * sigma[1, 1]) / variance
            values = np.linalg.eigvalsh(s12 + s12.mT - ratio * s1)
            nagar = np.abs((s12 - ratio * s1).trace(axis1=1, axis2=2)[:, None] - values).max(axis=1) / w2.trace()
            return nagar / np.sqrt(
                s1.trace(axis1=1, axis2=2) / w2.trace() if benchmark == "mop" else variance[:, 0, 0] / sigma[1, 1]
            )

        grid = np.linspace(-np.pi / 2, np.pi / 2, 4001)
        values, step = bias(grid), grid[1] - grid[0]
        peaks = np.flatnonzero((values >= np.roll(values, 1)) & (values >= np.roll(values, -1)))
        searches = (
            optimize.minimize_scalar(lambda t: -bias(t)[0], bounds=(at - step, at + step), options={"xatol": 1e-10})
            for at in grid[peaks[np.argsort(values[peaks])[-4:]]]
        )
        return max(-search.fun for search in searches)


def clr_p_value(lr, rank, k):
    def integrand(t):
        return stats.chi2.sf((rank + lr) / (1 + rank * np.sin(t) ** 2 / lr), k) * np.cos(t) ** (k - 2)

    scale = 2 * special.gamma(k / 2) / (np.sqrt(np.pi) * special.gamma((k - 1) / 2))
    return scale * integrate.quad(integrand, 0, np.pi / 2, epsabs=1e-12)[0]


def hat(columns):
    return columns @ np.linalg.pinv(columns)


def adjusted(hat_matrix, groups, values, power):
    """Each group's values times (I - H_gg)^-power, with a generalised inverse where a direction is fitted exactly."""
    result = np.zeros_like(values)
    for group in np.unique(groups):
        own = groups == group
        room, vectors = np.linalg.eigh(np.eye(own.sum()) - hat_matrix[np.ix_(own, own)])
        result[own] = vectors * np.where(room > 1e-8, np.abs(room) + 1e-300, np.inf) ** -power @ vectors.T @ values[own]
    return result
