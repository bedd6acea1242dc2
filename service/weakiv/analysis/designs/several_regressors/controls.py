"""Robust sets for controls' coefficients. A control is then a regressor that is its own instrument."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from weakiv.analysis.designs.several_regressors.design import SeveralRegressors
from weakiv.analysis.inputs.study import from_member
from weakiv.analysis.problem import Problem
from weakiv.core.reduced_form import Unavailable
from weakiv.errors import InvalidInput, quote, quote_some
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import InferenceRow


def _as_a_regressor(c: Problem[Options], name: str) -> Problem[Options]:
    member, table = c.study.member, c.study.table
    if member is None or table is None:
        raise Unavailable("needs_rows", "it needs the data themselves, in memory")
    roles = member.spec.roles
    plain = {str(term): term for term in roles.controls if not term.categories}
    if (term := plain.get(name)) is None:
        choices = f"They are {quote_some(list(plain))}. " if plain else ""
        detail = f"{quote(name)} is no control of one column. {choices}Enter a single dummy as I(g == 2)."
        raise InvalidInput("unknown_column", detail, "/options/control_sets")
    roles = replace(
        roles,
        controls=tuple(each for each in roles.controls if each != term),
        endogenous=(*roles.endogenous, term),
        instruments=(*roles.instruments, term),
    )
    promoted = replace(member, spec=replace(member.spec, roles=roles, guests=1), gmm_spec=None, options={})
    with suppress(InvalidInput):
        if (own := c.beside(from_member(promoted, c.budget))).terms[-1] == name:
            return own
    raise Unavailable("not_identified", "it is collinear with the other terms")


def _row(c: Problem[Options], name: str) -> InferenceRow:
    own = _as_a_regressor(c, name)
    own.form.require_no_lone_unit()
    if (found := SeveralRegressors(own).own_set(own.form.m - 1)) is None:
        raise Unavailable("not_identified", "its own problem could not be formed")
    return found.row


def control_rows(c: Problem[Options]) -> list[InferenceRow]:
    names = dict.fromkeys(c.options.control_sets)
    return [row for name in names if (row := c.attempt(f"the set for {quote(name)}", partial(_row, c, name)))]
