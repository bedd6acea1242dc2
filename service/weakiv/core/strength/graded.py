"""The test behind the verdict: the papers' own in a large, even sample, which becomes the small-sample one by degrees.

It is our variant. Three things move with `ReducedForm.care`: the trace of W2, the degrees of freedom that its noise
leaves, and the trust in a bias bound that was estimated from W.
"""

from dataclasses import dataclass

import numpy as np

from weakiv.core.reduced_form import ReducedForm, Unavailable
from weakiv.core.strength.critical_values import NullDistribution
from weakiv.core.strength.small_sample import NoisyPatnaik
from weakiv.core.units import ramp
from weakiv.numerics.linalg import Array, block_traces, pencil

_TOO_FEW_FOR_A_BOUND = 30


def least_bound(k: int) -> float:
    """Nagar's term is (k - 2)/k under homoskedasticity, and vanishes at k = 2 though the exact bias does not. So two
    instruments take the conservative bound of 1, as in Lewis and Mertens. A useless third cannot lower k times it."""
    return min(2 / k, 1) if k > 1 else 0.0


@dataclass(frozen=True)
class Grade:
    discount: float
    """What multiplies the effective F."""
    dof: float | None
    doubt: float
    """How far the bias bound moves from the estimated one to the conservative one."""
    weight_discount: float
    """What multiplies the robust F besides, since GMMf's weight is estimated from the same units."""

    def bound(self, estimated: float, conservative: float) -> float:
        return estimated + self.doubt * max(conservative - estimated, 0)

    def null(self, w2: Array, alpha: float) -> NullDistribution | None:
        return None if self.dof is None else NoisyPatnaik(w2, alpha, self.dof)


def _careful(form: ReducedForm) -> tuple[float, float, float]:
    """The effective F over the careful traces as a share of the usual one; their degrees of freedom; the units."""
    units, sampling = form.units, form.sampling
    if sampling.iid:
        return 1.0, sampling.residual_dof or np.inf, sampling.residual_dof or np.inf
    if units is None or units.jackknife is None:
        if form.is_small_sample:
            raise Unavailable("missing_statistics", "the statistics lack `units.jackknife_traces`")
        effective = (sampling.n_clusters or np.inf) if units is None else units.effective
        return 1.0, effective - 1, effective
    jackknife, signal = units.jackknife, form.r[1:] @ form.r[1:].T
    candidates = [units.careful_traces, jackknife.pooled]
    statistic = min(pencil(signal, each[1:, 1:])[0] for each in candidates if each is not None)
    usual = pencil(signal, block_traces(form.w[1:, 1:]))[0]
    # Units that the controls tie together count once.
    count = 1 / (units.inflation / (jackknife.dof + 1) + jackknife.tails)
    return statistic / usual if usual else 1.0, max(count - 1, 1), units.effective


def grade(form: ReducedForm) -> Grade:
    care, (share, dof, effective) = form.care, _careful(form)
    noise = 0 if form.sampling.iid else 2 * form.k**2 / (effective * (form.k + 1))  # k over Hotelling's η
    return Grade(
        1 + care * (share - 1),
        dof / care if care > 1e-6 else None,
        0.0 if form.sampling.iid else care * min(_TOO_FEW_FOR_A_BOUND / effective, 1),
        1 - ramp(noise, 0.02, 0.2),
    )
