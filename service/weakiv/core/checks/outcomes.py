"""Other outcomes for the same regressor and instruments, cut from a form that holds them all."""

from dataclasses import replace

import numpy as np

from weakiv.core.inference.confidence_set import Decision
from weakiv.core.reduced_form import ReducedForm, Structural, Unavailable
from weakiv.core.units import Adjusted, Flips
from weakiv.numerics.distributions import f_tail
from weakiv.numerics.linalg import Array, identity, recombine


def _adjusted_for(form: ReducedForm, whole: Adjusted, mixing: Array) -> Adjusted:
    """A combination of variables is taken to have the heaviest tails among them."""
    parts = np.abs(mixing) * np.sqrt(form.sigma.diagonal())
    is_used, own = parts > 1e-6 * parts.max(axis=1, keepdims=True), whole.precisions[0]
    by_unit, by_row = (np.where(is_used, each, 0).max(axis=1) for each in (own.kurtosis, own.row_kurtosis))
    precision = replace(own, kurtosis=by_unit, row_kurtosis=by_row)
    return Adjusted(recombine(whole.w, mixing), mixing @ whole.pooled @ mixing.T, (precision,), whole.gmmf_dof)


def with_outcomes(form: ReducedForm, outcomes: Array) -> ReducedForm:
    """`outcomes` are combinations of the form's variables, and the regressor is its first.

    Several outcomes become one, whose moments are theirs side by side. A test of zero is then the joint test.
    """
    q, size = len(outcomes), len(outcomes) * form.k
    mixing = np.vstack((outcomes, np.tile(identity(form.m + 1)[1], (q, 1))))

    def about(centre: Array) -> Array:
        uncentre = np.eye(form.m + 1)
        uncentre[0, 1:] = centre
        return mixing @ uncentre

    def blocks(w: Array, turn: Array) -> Array:
        return (
            recombine(w, turn).reshape(2, q, 2, q, form.k, form.k).transpose(0, 2, 1, 4, 3, 5).reshape(2, 2, size, size)
        )

    def traces(matrix: Array, turn: Array) -> Array:
        return np.einsum("iaja->ij", (turn @ matrix @ turn.T).reshape(2, q, 2, q))

    assert form.structural is not None
    if (units := form.units) is not None:
        own = replace(units, centre=None, jackknife=None, flips=None, adjusted=None)
        if units.flips is not None and units.centre is not None:
            turn, rest = about(units.centre), units.flips.rest
            flips = Flips((turn @ units.flips.sums).reshape(-1, 2, size), None if rest is None else blocks(rest, turn))
            own = replace(own, centre=np.zeros(1), flips=flips)
        if units.adjusted is not None and q == 1:
            own = replace(own, adjusted=_adjusted_for(form, units.adjusted, mixing))
        units = own
    cut = ReducedForm(
        n=form.n,
        r=(mixing @ form.r).reshape(2, size),
        w=blocks(form.w, mixing),
        sigma=traces(form.sigma, mixing) / q,
        basis=identity(size),
        sampling=form.sampling,
        units=units,
    )
    structural = blocks(form.structural.w, about(form.structural.centre)) / form.structural_factor
    dof = (form.sampling.residual_dof or form.n) + form.k - 1
    return replace(cut, structural=Structural(np.zeros(1), structural * form.sampling.error_factor(form.n, dof)))


def independent(form: ReducedForm, outcomes: Array) -> Array:
    """Combinations of them that span them all, and whose residuals are orthonormal."""
    scaled = outcomes / np.sqrt(np.vecdot(outcomes @ form.sigma, outcomes) + 1e-300)[:, None]
    values, vectors = np.linalg.eigh(scaled @ form.sigma @ scaled.T)
    return (vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])).T @ scaled


def all_zero(statistics: Array, covariance: Array, effective: float, alpha: float) -> tuple[Decision, int]:
    """Hotelling's test of some t statistics, correlated as this covariance is; and how many are independent."""
    scale = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    white = statistics @ vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
    if (dof := effective - len(white)) < 5:
        raise Unavailable("singular_covariance", "there are too few units for so many characteristics")
    statistic = float(white @ white) / len(white)
    return Decision.by_p_value(
        statistic, float(f_tail(statistic * dof / (effective - 1), len(white), dof)), alpha
    ), len(white)
