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
from weakiv.core.units import Flips, Units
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


def _own_units(form: ReducedForm, part: ReducedForm, centred: Array, axes: Array) -> Units | None:
    """Leverage is known for all the instruments together. Fewer units may carry these, which their sums then show."""
    units = form.units
    if units is None or units.flips is None or units.jackknife is None or units.centre is None:
        return units and replace(units, centre=None, jackknife=None, flips=None)
    assert part.structural is not None
    sums, rest = centred @ units.flips.sums @ axes.T, units.flips.rest
    rest = None if rest is None else recombine(axes @ rest @ axes.T, centred)
    sizes = (sums[:, 1:] ** 2).sum(axis=(1, 2))
    total = sizes.sum() + (0 if rest is None else max(block_traces(rest)[1:, 1:].trace(), 0))
    effective = max(min(units.effective, 3 * total**2 / (sizes @ sizes + 1e-300)), 1)
    gain = (units.jackknife.traces.diagonal() / block_traces(form.w).diagonal())[1:].mean()
    traces = block_traces(Structural(0 * part.structural.centre, part.w).around(part.structural.centre).w)
    jackknife = replace(units.jackknife, traces=traces * max(gain, 1 + 1 / effective), pooled=None)
    jackknife = replace(jackknife, dof=max(min(jackknife.dof, effective - 1), 1))
    own = replace(
        units, effective=effective, centre=part.structural.centre, jackknife=jackknife, flips=Flips(sums, rest)
    )
    return own if part.needs_unit_sums(own) else replace(own, centre=None, jackknife=None, flips=None)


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
        units=None,
        lee=None,
    )
    if form.structural is None:
        return replace(part, units=form.units and replace(form.units, centre=None, jackknife=None, flips=None))

    def centred(whole: Array) -> Array:
        """The same map, from [y - X whole, X] to the part's variables about the same centre."""
        before, after = np.eye(form.m + 1), np.eye(len(kept) + 1)
        before[0, 1:], after[0, 1:] = whole, -centre
        return after @ mixing @ before

    centre = form.structural.centre[kept]
    structural = recombine(axes @ form.structural.w @ axes.T, centred(form.structural.centre))
    part = replace(part, structural=Structural(centre, structural))
    whole = form.structural.centre if form.units is None or form.units.centre is None else form.units.centre
    return replace(part, units=_own_units(form, part, centred(whole), axes))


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
