"""The sampling distribution of an estimator, with the estimated first stage and W taken as the truth."""

from collections.abc import Iterator

import numpy as np

from weakiv.core.estimators.draws import DrawEstimator
from weakiv.core.reduced_form import ReducedForm
from weakiv.numerics.linalg import Array, from_blocks, psd_root


def _draws(form: ReducedForm, beta: float, count: int, seed: int) -> Iterator[Array]:
    """Moments from N((beta π, π), W), in the coordinates of the circle."""
    circle, rng = form.circle, np.random.default_rng(seed)
    mean = np.outer(((beta - circle.axis.centre) / circle.axis.scale, 1.0), circle.r[1])
    root = psd_root(from_blocks(circle.w))
    step = max(1, 500_000 // form.k)
    for start in range(0, count, step):
        noise = rng.standard_normal((min(step, count - start), 2 * form.k))
        yield mean + (noise @ root.T).reshape(-1, 2, form.k)


def sample_estimates(form: ReducedForm, estimator: DrawEstimator, beta: float, count: int, seed: int) -> Array:
    """Two rows in the caller's units: estimates and standard errors. One seed gives all estimators the same draws."""
    b, variance = np.hstack([estimator(r) for r in _draws(form, beta, count, seed)])
    axis = form.circle.axis
    return np.array((axis.centre + axis.scale * b, axis.scale * np.sqrt(variance)))
