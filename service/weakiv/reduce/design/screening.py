"""Decide which columns carry information: drop the redundant ones, and refuse a model that cannot be fitted."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from weakiv.core.leave_out import MANY
from weakiv.core.reduced_form import MATERIAL
from weakiv.errors import InvalidInput, quote, quote_some
from weakiv.notes import Note, count, info, warning
from weakiv.numerics.linalg import Array, triangle_of
from weakiv.reduce.design.factorise import COLLINEAR, Factorisation
from weakiv.reduce.design.layout import Effect, Layout
from weakiv.reduce.design.sample import LARGEST, SMALLEST


class Absorbed(Protocol):
    """The columns, and what absorbing the effects did to them."""

    layout: Layout
    effects: list[Effect]
    effects_rank: int
    slopes_in_clusters: int
    squares_before_absorbing: Array | None


_COLLINEAR_DUMMY = 1e-10
"""Dummies repeat each other exactly or not at all, so a coarser share of the squared norm serves."""


@dataclass(frozen=True)
class Columns:
    """Positions in the layout."""

    controls: Array
    instruments: Array
    variables: Array
    """The outcome, then the regressors."""
    residuals: Array
    """Those of the variables that add a direction beyond the instruments."""
    residual_dof: float
    levels: int
    """Those of fixed effects, absorbed or entered as dummies, unless they are nested in the clusters."""
    nested_levels: int
    """Those that are, and that `residual_dof` does not count."""
    dummies: int
    """Those of `levels` that are not absorbed."""

    @property
    def beyond_controls(self) -> Array:
        return np.concatenate((self.instruments, self.residuals))


def squares_before_absorbing(source: Absorbed, gram: Array) -> Array:
    return gram.diagonal() if source.squares_before_absorbing is None else source.squares_before_absorbing


def rounding_floor(source: Absorbed, gram: Array) -> Array:
    """For each column, the squared norm under which what is left of it counts as nothing."""
    layout = source.layout
    squares = squares_before_absorbing(source, gram)
    for name, size in zip(layout.names, np.sqrt(squares / layout.n).tolist(), strict=True):
        if not (size == 0 or SMALLEST < size < 10 * LARGEST):
            detail = f"The spread of {quote(name)} is outside {SMALLEST:g} to {LARGEST:g}. Rescale the column."
            raise InvalidInput("value_out_of_range", detail, "/data")
    shifts, shares = np.zeros(len(layout)), np.full(len(layout), COLLINEAR**2)
    for span in layout.spans:
        if span.cells is None:
            shifts[span.start] = span.shift
        elif not span.term.numerics:
            shares[list(span.cells.values())] = _COLLINEAR_DUMMY
    # The second part is the rounding in a column that is constant, such as 0.1 + 0.2 beside 0.3.
    return shares * squares + layout.n * (1e-15 * shifts) ** 2


def _require_dof(n: float, k: int, p: int, m: int) -> None:
    if n - k - p <= m:
        detail = (
            f"Too few rows: {n:,.0f} usable, for {count(k, 'instrument')} and {count(p, 'control')} (with the "
            f"intercept and absorbed levels). It takes {k + p + m + 1:,}: add rows or use fewer terms."
        )
        raise InvalidInput("too_few_rows", detail, "/data")


def _floors(source: Absorbed, factors: Factorisation) -> Array:
    squares = source.squares_before_absorbing
    return COLLINEAR**2 * ((factors.loadings**2).sum(axis=1) if squares is None else squares) + factors.rounding


def _regressors(source: Absorbed, factors: Factorisation, lost_instruments: int, notes: list[Note]) -> list[int]:
    """Without those that the effects and controls explain: alone, or with others if an instrument went the same way."""
    layout, floor = source.layout, _floors(source, factors)
    every, net = range(layout.first_endogenous, layout.guests.start), factors.loadings[:, layout.first_instrument :]
    if len(every) == 1:
        return list(every)
    kept, lost = list[int](), list[str]()
    for j in every:
        if len(kept) < net.shape[1] and triangle_of(net[[*kept, j]])[-1, -1] ** 2 > floor[j]:
            kept.append(j)
        elif (net[j] ** 2).sum() <= floor[j] or len(lost) < lost_instruments:
            lost.append(layout.names[j])
        else:
            name = quote(layout.names[j])
            detail = f"The endogenous regressor {name} is collinear with the others and the controls. Remove it."
            raise InvalidInput("collinear_endogenous", detail, "/model/endogenous")
    if kept and lost:
        message = f"Dropped regressors that are collinear with the effects, controls or others: {quote_some(lost)}."
        notes.append(
            info(
                "collinear_regressors",
                message + " The coefficients of a set of periods or groups are then relative to it." * ("=" in lost[0]),
            )
        )
    return kept or list(every)


def _with_guests(source: Absorbed, factors: Factorisation, variables: list[int]) -> list[int]:
    """Those that are no combination of the controls and the variables before them."""
    net, floor = factors.loadings[:, source.layout.first_instrument :], _floors(source, factors)
    for j in source.layout.guests:
        if triangle_of(net[[*variables, j]])[-1, -1] ** 2 > floor[j]:
            variables = [*variables, j]
    return variables


def _require_variables(source: Absorbed, factors: Factorisation, regressors: list[int]) -> None:
    layout, loadings = source.layout, factors.loadings
    floor, outcome = _floors(source, factors), len(layout) - 1
    for j in (outcome, *regressors):
        name, role = quote(layout.names[j]), "outcome" if j == outcome else "endogenous"
        if (loadings[j, layout.first_instrument :] ** 2).sum() <= floor[j]:
            detail = (
                f"The {role} variable {name} is constant (or too small to square), or the controls and absorbed "
                "effects explain it fully. Choose another, or remove the control that repeats it."
            )
            raise InvalidInput(f"constant_{role}", detail, f"/model/{role}")
    exact = [j for j in regressors if (loadings[j, layout.first_endogenous :] ** 2).sum() <= floor[j]]
    if exact and (len(exact) < len(regressors) or layout.guests):  # if all are, 2SLS is OLS, which has a design
        detail = (
            f"The instruments and controls fit {quote(layout.names[exact[0]])} exactly, so it is as exogenous as they "
            "are. Make it a control, or remove the instrument that repeats it."
        )
        raise InvalidInput("perfect_first_stage", detail, "/model/instruments")
    if not (factors.kept[outcome] or layout.guests):
        detail = (
            f"The regressors, instruments and controls fit the outcome {quote(layout.names[outcome])} exactly, so "
            "there is no error to estimate. Remove the column that repeats it."
        )
        raise InvalidInput("perfect_fit", detail, "/model/outcome")


def _fixed_effect_levels(source: Absorbed, factors: Factorisation, absorbed: int, notes: list[Note]) -> tuple[int, int]:
    """The levels that use degrees of freedom, and the dummies that do not. Dummies count as their effect would."""
    layout, counts = source.layout, [0, 0]
    for span in layout.spans[: len(layout.spec.roles.controls)]:
        if span.cells is not None and not (span.term.numerics and span.is_nested):
            counts[span.is_nested] += int(factors.kept[list(span.cells.values())].sum())
        elif span.mostly_zero:
            counts[0] += int(factors.kept[span.start])
    levels, nested = (
        counts[0] + absorbed + layout.constant - source.slopes_in_clusters,
        counts[1] * (counts[1] >= MATERIAL * layout.n),
    )
    if nested:
        message = f"{nested:,} dummies are nested in the clusters, so they use no degrees of freedom, as if absorbed."
        notes.append(info("effect_nested", message))
    return levels * (levels > 1), nested


def screen(source: Absorbed, factors: Factorisation, notes: list[Note]) -> Columns:
    layout, kept = source.layout, np.flatnonzero(factors.kept)
    first, second = kept.searchsorted((layout.first_instrument, layout.first_endogenous)).tolist()
    controls, instruments, residuals = kept[:first], kept[first:second], kept[second:]
    regressors = _regressors(
        source, factors, layout.first_endogenous - layout.first_instrument - len(instruments), notes
    )
    k, m = len(instruments), len(regressors)
    absorbed = max(sum(effect.levels - effect.redundant for effect in source.effects), bool(source.effects))
    levels, nested = _fixed_effect_levels(source, factors, absorbed, notes)
    p = len(controls) + absorbed - nested
    nested += max(source.effects_rank - absorbed, 0)
    if not m:
        detail = "The endogenous term has one level only, so it is constant. Choose another."
        raise InvalidInput("constant_endogenous", detail, "/model/endogenous")
    _require_dof(layout.n, max(k, 1), p + nested, m)
    lost = np.flatnonzero(~factors.kept[: layout.first_endogenous])
    lost_controls = [layout.names[j] for j in lost if j < layout.first_instrument]
    lost_instruments = [layout.names[j] for j in lost if j >= layout.first_instrument]
    earlier = "the controls, the absorbed effects" if source.effects else "the controls"
    for span in layout.spans:
        if span.cells == {}:
            notes.append(info("empty_term", f"{quote(span.term)} has no level beside its base, so it adds nothing."))
    if lost_controls:
        message = f"Dropped controls that are constant or collinear with the rest: {quote_some(lost_controls)}."
        if factors.rounding[: layout.first_instrument].any():
            message += (
                " What sets them apart is rounding in the stored values. If one is a power, centre its variable first."
            )
        notes.append(info("collinear_controls", message))
    dropped = (
        f"Dropped instruments that are collinear with {earlier} or other instruments: {quote_some(lost_instruments)}."
    )
    if not k:
        cause = dropped if lost_instruments else "The instruments have one level only."
        detail = f"No instrument is left. {cause} Use an instrument that varies apart from the controls."
        raise InvalidInput("no_instruments", detail, "/model/instruments")
    if k < m:
        detail = (
            f"The model is not identified: it has fewer instruments ({k}) than endogenous regressors ({m}). "
            f"{dropped + ' ' if lost_instruments else ''}Add instruments, or treat a regressor as a control."
        )
        raise InvalidInput("underidentified", detail, "/model/instruments")
    if lost_instruments:
        # One judge in each court is always redundant, and that is no cause for alarm.
        expected = k >= MANY and all(not term.numerics for term in layout.spec.roles.instruments)
        expected |= len(lost_instruments) <= len(layout) - 1 - layout.first_endogenous - m
        notes.append((info if expected else warning)("collinear_instruments", f"{dropped} That leaves {k}."))
    _require_variables(source, factors, regressors)
    variables = np.array(_with_guests(source, factors, [len(layout) - 1, *regressors]))
    hidden = absorbed - source.slopes_in_clusters
    dummies = levels - hidden * (hidden > 1)
    return Columns(controls, instruments, variables, residuals, layout.n - k - p, levels, nested, dummies)
