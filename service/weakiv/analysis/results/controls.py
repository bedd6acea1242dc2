"""Robust sets for controls' coefficients. A control is then a regressor that is its own instrument."""

from dataclasses import replace
from functools import partial

from weakiv.analysis.catalogue.cases import Case
from weakiv.analysis.catalogue.inference import TESTS
from weakiv.analysis.context import Context
from weakiv.analysis.inputs.study import from_member
from weakiv.analysis.results.inference import inferred
from weakiv.core.reduced_form import Unavailable
from weakiv.errors import InvalidInput, quote, quote_some
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import InferenceRow


def _row(c: Context[Options], name: str) -> InferenceRow:
    member, table = c.study.member, c.study.table
    if member is None or table is None:
        raise Unavailable("needs_rows", "it needs the data themselves, in memory")
    roles = member.spec.roles
    plain = {str(term): term for term in roles.controls if not term.categories}
    if (term := plain.get(name)) is None:
        choices = f"They are {quote_some(list(plain))}. " * bool(plain)
        detail = f"{quote(name)} is no control of one column. {choices}Enter a single dummy as I(g == 2)."
        raise InvalidInput("unknown_column", detail, "/options/control_sets")
    roles = replace(
        roles,
        controls=tuple(each for each in roles.controls if each != term),
        endogenous=(*roles.endogenous, term),
        instruments=(*roles.instruments, term),
    )
    try:
        own = c.beside(
            from_member(
                table, replace(member, spec=replace(member.spec, roles=roles, guests=1), gmm_spec=None), c.budget
            )
        )
    except InvalidInput:
        own = c
    if own.terms[-1] != name:
        raise Unavailable("not_identified", "it is collinear with the other terms")
    return inferred(own, TESTS["conditional_score"], Case(own.form.m - 1)).row


def control_rows(c: Context[Options]) -> list[InferenceRow]:
    names = dict.fromkeys(c.options.control_sets)
    return [row for name in names if (row := c.attempt(f"the set for {quote(name)}", partial(_row, c, name)))]
