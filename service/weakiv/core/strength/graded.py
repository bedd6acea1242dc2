"""The test behind the default verdict: the papers' statistic on CR2, against a noncentral F. It is our variant.

The papers take W as known. Here the denominator of the reference has the degrees of freedom with which W is estimated,
so the critical value falls to theirs as the units grow many.
"""

import numpy as np

from weakiv.core.reduced_form import ReducedForm
from weakiv.core.small_sample import Noise
from weakiv.core.strength.critical_values import NullDistribution, Patnaik
from weakiv.core.strength.lewis_mertens import LewisMertens
from weakiv.core.strength.small_sample import NoisyPatnaik, weakest_noise
from weakiv.numerics.linalg import Array, block_traces, pencil

_UNITS_FOR_A_WEIGHT = 30
"""GMMf's weight is estimated from the same units as its F, which it flatters unless each instrument has this many."""
_HOPELESS_DOF, _FEW_DOF = 3, 10
"""With one instrument these take the critical value from 23 to 95, and to 36."""


def can_weigh(form: ReducedForm) -> bool:
    """Whether there are units enough for GMMf."""
    effective = form.sampling.n_clusters if form.units is None else form.units.effective
    return effective is None or effective >= _UNITS_FOR_A_WEIGHT * form.k


def cannot_tell(dof: float, would_pass: bool) -> bool:
    """Whether a test that fails says more about the units than about the instruments. `would_pass` is its result if W
    were known."""
    return dof < _HOPELESS_DOF or (dof < _FEW_DOF and would_pass)


def least_bound(k: int) -> float:
    """Nagar's term can vanish with two instruments, though the bias does not. So they take the conservative bound of
    1, which is Lewis and Mertens' (2022) rule for one surplus instrument."""
    return 1.0 if k == 2 else 0.0


def statistic(form: ReducedForm, noise: Noise, root: Array) -> float:
    """The generalized effective F for the weight root' root; with several regressors, Lewis and Mertens' least one."""
    x = form.r[1:] @ root.T
    return pencil(x @ x.T, block_traces(root @ noise.w[1:, 1:] @ root.T))[0]


def null(noise: Noise, root: Array, alpha: float) -> NullDistribution:
    """With one regressor."""
    w2 = root @ noise.w[1, 1] @ root.T
    return Patnaik(w2, alpha) if noise.dof is None else NoisyPatnaik(w2, alpha, noise.dof)


class JointNull(NullDistribution):
    """Lewis and Mertens' distribution, stretched by as much as the noise in W raises Patnaik's critical value at x."""

    def __init__(self, test: LewisMertens, dof: float, x: float) -> None:
        w2, at = weakest_noise(test.form), np.array([x])
        super().__init__(w2, test.alpha)
        noisy, known = NoisyPatnaik(w2, test.alpha, dof), Patnaik(w2, test.alpha)
        self._test, self._stretch = test, float(noisy.critical_values(at)[0] / known.critical_values(at)[0])

    def critical_values(self, x: Array) -> Array:
        return self._stretch * np.array([self._test.critical_value(each) for each in x.tolist()])

    def p_values(self, statistic: float, x: Array) -> Array:
        return np.array([self._test.p_value(each, statistic / self._stretch) for each in x.tolist()])
