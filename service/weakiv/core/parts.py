"""A model with several regressors, cut down to the problem of some of them. The construction is our own.

The other regressors are taken out of the outcome and of these by 2SLS, and only the instruments that are orthogonal to
the others' first stages are kept. The moments then do not depend on the others' coefficients. What is left is a
`ReducedForm` like any other: its estimate is the joint 2SLS one, and its F is Sanderson and Windmeijer's (2016).

Only the moments' covariance still depends on those coefficients, through the others' noise in the instruments that are
kept. That does no harm if the others are strongly identified beside that noise. In an event study there is none of it.
"""

from dataclasses import dataclass, replace

import numpy as np

from weakiv.core.estimators.gmm import require_identified
from weakiv.core.reduced_form import ReducedForm, Structural
from weakiv.core.units import Adjusted, Flips, Precision
from weakiv.numerics.linalg import Array, block_traces, identity, pencil, recombine

_NOTHING = 1e-12
"""A share of a variance."""
_STRONG, _SLIGHT_LEAK = 10, 0.3


@dataclass(frozen=True)
class Part:
    form: ReducedForm
    stands_alone: bool
    """Whether its sets hold, however the other regressors' coefficients are estimated."""
    is_separate: bool
    """Whether its moments hardly involve the other regressors."""


def _own_adjusted(whole: Adjusted, kept: list[int], mixing: Array, axes: Array) -> Adjusted:
    """Each coefficient keeps the degrees of freedom of its own instrument."""
    variables = [0, *(j + 1 for j in kept)]
    precisions = tuple(
        Precision(own.dof, own.dof, own.kurtosis[variables], own.row_kurtosis[variables])
        for own in (whole.precisions[j] for j in kept)
    )
    return Adjusted(recombine(axes @ whole.w @ axes.T, mixing), mixing @ whole.pooled @ mixing.T, precisions)


def _own_flips(whole: Flips, centred: Array, axes: Array) -> Flips:
    rest = None if whole.rest is None else recombine(axes @ whole.rest @ axes.T, centred)
    return Flips(centred @ whole.sums @ axes.T, rest)


def _restricted(form: ReducedForm, kept: list[int], mixing: Array, axes: Array) -> ReducedForm:
    """To the variables `mixing` @ [y, X], and the instruments whose orthonormal coordinates are `axes`."""
    part = replace(
        form,
        r=mixing @ form.r @ axes.T,
        w=recombine(axes @ form.w @ axes.T, mixing),
        sigma=mixing @ form.sigma @ mixing.T,
        basis=identity(len(axes)),
        structural=None,
        ols=None,
        lee=None,
    )
    if (units := form.units) is not None:
        adjusted = units.adjusted and _own_adjusted(units.adjusted, kept, mixing, axes)
        part = replace(part, units=replace(units, centre=None, jackknife=None, flips=None, adjusted=adjusted))
    if form.structural is None:
        return part

    def centred(whole: Array) -> Array:
        """The same map, from [y - X whole, X] to the part's variables about the same centre."""
        before, after = np.eye(form.m + 1), np.eye(len(kept) + 1)
        before[0, 1:], after[0, 1:] = whole, -centre
        return after @ mixing @ before

    centre = form.structural.centre[kept]
    structural = recombine(axes @ form.structural.w @ axes.T, centred(form.structural.centre))
    part = replace(part, structural=Structural(centre, structural))
    if units is None or part.units is None or units.flips is None or units.centre is None:
        return part
    flips = _own_flips(units.flips, centred(units.centre), axes)
    return replace(part, units=replace(part.units, centre=centre, flips=flips))


def _without(form: ReducedForm, kept: list[int], others: Array) -> tuple[Array, Array]:
    """The variables and the instruments, once these combinations of the regressors are taken out."""
    mixing, first_stages = identity(form.m + 1)[[0, *(j + 1 for j in kept)]].copy(), others @ form.r[1:]
    axes, triangle = np.linalg.qr(first_stages.T, mode="complete")
    slopes = np.linalg.solve(triangle[: len(others)], (mixing @ form.r @ axes[:, : len(others)]).T)
    mixing[:, 1:] -= slopes.T @ others
    return mixing, axes[:, len(others) :].T


def _untouched(form: ReducedForm, others: list[int]) -> Array:
    """The instruments in which these regressors have neither a first stage nor any noise."""
    w = form.w if form.structural is None else form.structural.w
    own = [w[j + 1, j + 1] + np.outer(form.r[j + 1], form.r[j + 1]) for j in others]
    values, vectors = np.linalg.eigh(sum(each / each.trace() for each in own))
    return vectors[:, np.abs(values) < _NOTHING].T


def part_of(form: ReducedForm, kept: list[int]) -> Part:
    form.require("zty", "ztz", "w.w1", "w.w12")
    require_identified(form)
    others = [j for j in range(form.m) if j not in kept]
    mixing, axes = _without(form, kept, identity(form.m)[others])
    signal, own = mixing[1:] @ form.r @ axes.T, _untouched(form, others)
    if ((signal @ axes @ own.T) ** 2).sum() >= (1 - 1e-9) * (signal**2).sum():
        axes = own
    noise, whole = (block_traces(each)[1:, 1:][np.ix_(others, others)] for each in (axes @ form.w @ axes.T, form.w))
    noise = noise * form.k / len(axes) + _NOTHING * np.diag(
        whole.diagonal() + _NOTHING * (form.r[1:][others] ** 2).sum(axis=1)
    )
    strength = pencil(form.r[1:][others] @ form.r[1:][others].T, noise)[0] / form.understatement
    is_separate = bool((noise.diagonal() < _SLIGHT_LEAK * whole.diagonal()).all())
    return Part(_restricted(form, kept, mixing, axes), axes is own or strength > _STRONG, is_separate)


def exogenous_combinations(form: ReducedForm) -> Array:
    """Those of the regressors that the instruments fit exactly, as age fits schooling plus experience. Each row has
    the weight 1 on its last regressor, which no other row has."""
    noise = block_traces(form.w)[1:, 1:]
    scale = np.sqrt(np.abs(noise.diagonal())) + 1e-300
    values, vectors = np.linalg.eigh(noise / scale / scale[:, None])
    found = vectors[:, np.abs(values) < 1e-10].T
    for i in range(len(found)):
        last = np.flatnonzero(np.abs(found[i]) > 1e-6)[-1]
        row = found[i] / found[i, last]
        found = found - np.outer(found[:, last], row)
        found[i] = row
    found = np.where(np.abs(found) > 1e-6, found, 0) / scale
    return found / found[np.arange(len(found)), _last(found)][:, None]


def _last(combinations: Array) -> list[int]:
    return [int(np.flatnonzero(each)[-1]) for each in combinations]


def without_exogenous(form: ReducedForm, combinations: Array) -> tuple[ReducedForm, list[int]]:
    """The model in which they are controls, and the regressors that stay in it."""
    form.require("zty", "ztz", "w.w1", "w.w12")
    kept = [j for j in range(form.m) if j not in _last(combinations)]
    return _restricted(form, kept, *_without(form, kept, combinations)), kept
