"""The roles of a model's terms: one for each, and summed over the horizons if that is asked for."""

from dataclasses import replace
from functools import reduce

from weakiv.errors import InvalidInput, pointer, quote, quote_some
from weakiv.model.expressions import Expression, applied, lagged
from weakiv.model.terms import Atom, Roles, Term
from weakiv.notes import Note, info

ROLES = ("outcome", "endogenous", "instruments", "controls", "absorb")
_LONGEST_SUM = 100


def with_one_role_each(roles: Roles, from_formula: bool, notes: list[Note]) -> Roles:
    """What is exogenous and on the right of the equation is a control, wherever else it is written."""
    shared = [term for term in roles.endogenous if term.key in {each.key for each in roles.instruments}]
    controls = {term.key for term in roles.controls}
    if shared and len(shared) < len(roles.endogenous):
        message = f"{quote_some(list(map(str, shared)))} is both a regressor and an instrument, so it is a control."
        notes.append(info("term_on_both_sides", message))
        roles = replace(roles, controls=(*roles.controls, *(term for term in shared if term.key not in controls)))
        controls |= {term.key for term in shared}
    # z*w and x*w bring in w. That is no news, as a control that was typed twice may be.
    for role in ("endogenous", "instruments"):
        terms: tuple[Term, ...] = getattr(roles, role)
        again = [term for term in terms if term.key in controls]
        typed = [
            term
            for term in again
            if not any(term.key < other.key for other in terms) and term.key not in {each.key for each in shared}
        ]
        if typed and (role == "endogenous" or not from_formula or len(again) == len(terms)):
            continue  # refused by name
        if typed:
            message = f"{quote_some(list(map(str, typed)))} is among the controls, so it is no excluded instrument."
            notes.append(info("control_among_instruments", message))
        roles = replace(roles, **{role: tuple(term for term in terms if term.key not in controls)})  # type: ignore[arg-type]
    return roles


def check_roles(roles: Roles, from_formula: bool) -> Roles:
    def where(role: str) -> str:
        return pointer("model", "formula" if from_formula else role)

    if roles.outcome.categories:
        raise InvalidInput("invalid_model", "The outcome must be numeric. Remove C() from it.", where("outcome"))
    first = {roles.outcome.key: "outcome"}
    for role in ROLES[1:4]:
        for term in getattr(roles, role):
            if first.setdefault(term.key, role) != role:
                detail = f"{quote(term)} is in both `{first[term.key]}` and `{role}`. Give it one role."
                raise InvalidInput("repeated_column", detail, where(role))
    return roles


def horizon_of(outcome: Term) -> int:
    """How far ahead it looks."""
    return max(0, -min(lag for atom in outcome.atoms for _, lag in atom.source.reads()))


def _summed(source: Expression, horizon: int) -> Term:
    total = reduce(lambda a, b: applied("+", a, b), (lagged(source, -j) for j in range(horizon + 1)))
    name = f"sum(f({source.written()}, 0:{horizon}))"
    return Term((Atom(name, expression=total) if horizon else Atom.of(source),))


def cumulated(roles: Roles) -> Roles:
    """Ramey and Zubairy's (2018) multiplier: both sides are summed up to the horizon."""
    horizon, terms = horizon_of(roles.outcome), (roles.outcome, *roles.endogenous)
    source = roles.outcome.atoms[0].source
    if (
        any(len(t.atoms) > 1 or t.categories for t in terms)
        or horizon > _LONGEST_SUM
        or (horizon and source.operator != "lag")
    ):
        detail = f"`cumulative` needs an outcome such as `f(y, 0:8)`, up to {_LONGEST_SUM}, and plain regressors."
        raise InvalidInput("invalid_model", detail, "/model/cumulative")
    endogenous = tuple(_summed(term.atoms[0].source, horizon) for term in roles.endogenous)
    return replace(roles, outcome=_summed(lagged(source, horizon), horizon), endogenous=endogenous)
