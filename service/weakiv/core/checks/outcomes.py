"""Other outcomes for the same regressor and instruments, cut from a form that holds them all."""

from dataclasses import replace

import numpy as np

from weakiv.core.inference.confidence_set import Decision
from weakiv.core.reduced_form import ReducedForm, Structural, Unavailable
from weakiv.core.units import Flips
from weakiv.numerics.distributions import f_tail
from weakiv.numerics.linalg import Array, identity, recombine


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
    units = form.units
    if units is not None and units.flips is not None and units.jackknife is not None and units.centre is not None:
        turn, (sums, rest), own = about(units.centre), (units.flips.sums, units.flips.rest), units.jackknife
        units = replace(
            units,
            centre=np.zeros(1),
            flips=Flips((turn @ sums).reshape(-1, 2, size), None if rest is None else blocks(rest, turn)),
            jackknife=replace(
                own, traces=traces(own.traces, turn), pooled=None if own.pooled is None else traces(own.pooled, turn)
            ),
        )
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
