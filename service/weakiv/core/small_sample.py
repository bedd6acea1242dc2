"""The recipe behind the default advice: one covariance, and one number of degrees of freedom.

The covariance is CR2 and the degrees of freedom ν are Bell and McCaffrey's (2002), as Imbens and Kolesár (2016)
recommend. The allowances for heavy tails and for effects that differ are ours. As the units grow many, the degrees of
freedom and the tails cease to matter, and the papers' formulas are left.
"""

from dataclasses import dataclass

import numpy as np

from weakiv.core.estimators.gmm import gmmf_root
from weakiv.core.reduced_form import ReducedForm, once
from weakiv.core.units import NORMAL_KURTOSIS, Adjusted, Precision, discounted_for_tails
from weakiv.numerics.distributions import f_quantile
from weakiv.numerics.linalg import Array, block_traces, contract, identity, pencil, positive_part

LARGE_DOF = 1000
"""Past this, t's 5% point is within 0.003 of the normal's, and the critical value of F within 1% of the papers'."""
_CHANCE = 0.05
_FEWEST_VERDICT_DOF = 4
"""Heavy tails take the verdict's degrees of freedom no lower. Below it the critical value runs into the hundreds."""


@dataclass(frozen=True)
class Noise:
    """What a test takes the moments' covariance to be, and how well it is known."""

    w: Array
    dof: float | None
    """None where it is taken as known."""
    tail_allowance: float = 0.0
    """The largest share by which heavy tails raised a variance."""


def evenly(w: Array, dof: float, kurtosis: float = NORMAL_KURTOSIS) -> Adjusted:
    """Where one number of degrees of freedom is all that is known of the units."""
    tails = np.full(len(w), kurtosis)
    precision = Precision(dof, dof, np.full(len(w), NORMAL_KURTOSIS), tails)
    return Adjusted(w, np.zeros(w.shape[:2]), (precision,) * (len(w) - 1), dof)


@once
def adjusted(form: ReducedForm) -> Adjusted | None:
    """None where the papers' formulas serve as they are, or where the input says nothing of its units."""
    sampling = form.sampling
    if sampling.iid:
        if sampling.residual_dof is None or sampling.residual_dof > LARGE_DOF:
            return None
        return evenly(form.w * (sampling.sigma_divisor(form.n) / sampling.residual_dof), sampling.residual_dof)
    if form.units is not None:
        return form.units.adjusted
    if sampling.n_clusters is None or sampling.n_clusters > LARGE_DOF:
        return None
    return evenly(form.w, sampling.n_clusters - 1)


def _allowing_for_tails(found: Adjusted) -> Array:
    """A sample that misses the largest values of a heavy-tailed error shows too little noise. So W moves towards the
    pooled covariance by the share (κ - 3)/ν, wherever that is larger."""
    (precision,), k = found.precisions, found.w.shape[-1]
    share = min((precision.kurtosis.max() - NORMAL_KURTOSIS) / precision.dof, 1)
    if not share > 0:
        return found.w
    own = block_traces(found.w) / k
    shortfall = positive_part(found.pooled - own, found.pooled + own)
    return found.w + share * np.multiply.outer(shortfall, identity(k))


def _for_differing_effects(form: ReducedForm, w: Array, root: Array) -> Array | float:
    """What to add to the outcome's block of W, for the estimator with the weight root' root.

    Where effects differ, the estimator's weights on them vary from sample to sample. The first-stage residuals behind W
    miss that, and the structural ones show it (Lee 2018). It counts only as far as the instruments disagree beyond
    chance, so with one effect it is nearly always nothing.
    """
    (reduced, first), surplus, dof = form.r @ root.T, form.k - 1, form.sampling.residual_dof
    if not surplus or form.structural is None or dof is None or form.missing or not first @ first > 0:
        return 0.0
    estimate, along = np.array([reduced @ first / (first @ first)]), first / np.linalg.norm(first)
    a, misfit = np.append(1, -estimate), reduced - estimate * first
    s = root @ contract(w, a) @ root.T
    by_chance = (s.trace() - along @ s @ along) * f_quantile(_CHANCE, surplus, None)
    if not misfit @ misfit > by_chance:
        return 0.0
    factor = form.sampling.factor(form.n, dof)
    beyond = form.residual_covariance(estimate) * (factor / form.structural_factor) - contract(form.w, a)
    variance = max(float(along @ root @ beyond @ root.T @ along), 0) * (1 - by_chance / (misfit @ misfit))
    return variance * np.linalg.inv(root.T @ root)


def for_the_set(form: ReducedForm, is_gmmf: bool = False) -> Noise:
    """With one regressor. GMMf exists for very uneven noise, which would pass for heavy tails, so it has no allowance
    for them."""
    found, allowance = adjusted(form), 0.0
    if found is None:
        w, dof = form.w, form.sampling.test_dof()
    elif is_gmmf:
        w, dof = found.w, found.gmmf_dof
    else:
        w, dof = _allowing_for_tails(found), found.precisions[0].dof
        if w is not found.w:
            allowance = 1 / max(pencil(block_traces(found.w), block_traces(w))[0], 1e-12) - 1
    w = w.copy()
    w[0, 0] += _for_differing_effects(form, w, gmmf_root(form) if is_gmmf else identity(form.k))
    return Noise(w, dof, allowance)


def for_a_joint_test(form: ReducedForm) -> Noise:
    """Of all the moments at once, by the trace of their covariance."""
    if (found := adjusted(form)) is None:
        return Noise(form.w, form.sampling.test_dof())
    return Noise(found.w, min(each.trace_dof for each in found.precisions))


def for_the_verdict(form: ReducedForm) -> Noise | None:
    """With several regressors, the degrees of freedom are those of the one that is measured worst."""
    if (found := adjusted(form)) is None:
        return None

    def dof_of(j: int, precision: Precision) -> float:
        dof = precision.trace_dof if form.m == 1 else precision.dof
        kurtosis = max(precision.kurtosis[j], precision.row_kurtosis[j])
        return max(discounted_for_tails(dof, kurtosis), min(dof, _FEWEST_VERDICT_DOF))

    return Noise(found.w, min(dof_of(j, each) for j, each in enumerate(found.precisions, 1)))
