"""From the request's `model` and `covariance` to a `Specification` in the table's own names."""

import re
from dataclasses import replace

from weakiv.errors import InvalidInput, pointer, quote
from weakiv.limits import Budget
from weakiv.model.dialects.fixest import Parser
from weakiv.model.exogeneity import check_exogeneity
from weakiv.model.terms import Atom, CovarianceSpec, Grouping, Roles, Specification, Term
from weakiv.notes import Note
from weakiv.reduce.covariance.kinds import FIELDS, KINDS
from weakiv.schemas.model import Covariance, Model
from weakiv.tables.table import Table

_SYNTAX = re.compile(r"[`(:*^+]")
_ROLES = ("outcome", "endogenous", "instruments", "controls", "absorb")


class _Names:
    """Reads the entries of role lists. An entry that is a column's name means that column, however odd."""

    def __init__(self, table: Table, notes: list[Note]) -> None:
        self._table, self._notes = table, notes

    def column(self, name: str, where: str) -> str:
        return self._table.resolve(name, where, self._notes)

    def parser(self, text: str, where: str) -> Parser:
        return Parser(text, where, lambda name: self.column(name, where))

    def _is_name(self, text: str) -> bool:
        return self._table.has(text) or not _SYNTAX.search(text)

    def terms(self, text: str, where: str) -> list[Term]:
        if self._is_name(text):
            return [Term((Atom(self.column(text, where)),))]
        parser = self.parser(text, where)
        terms = parser.sum()
        parser.finish()
        return terms

    def groupings(self, entries: list[str], where: str) -> tuple[Grouping, ...]:
        found: list[Grouping] = []
        for i, text in enumerate(entries):
            if self._is_name(text):
                names = [text] if self._table.has(text) else [name.strip() for name in text.split(",")]
                found += [(self.column(name, f"{where}/{i}"),) for name in names]
            else:
                parser = self.parser(text, f"{where}/{i}")
                found += parser.effects()
                parser.finish()
        return _distinct_groupings(tuple(found), where)

    def role(self, entries: list[str], role: str) -> tuple[Term, ...]:
        alone: set[frozenset[Atom]] = set()
        terms: dict[frozenset[Atom], Term] = {}
        for i, text in enumerate(entries):
            expanded = self.terms(text, where := pointer("model", role, i))
            if len(expanded) == 1:
                if expanded[0].key in alone:
                    raise InvalidInput(
                        "repeated_column", f"{quote(expanded[0])} is listed twice in `{role}`. Keep one.", where
                    )
                alone.add(expanded[0].key)
            for term in expanded:
                terms.setdefault(term.key, term)
        return tuple(terms.values())


def _distinct_groupings(groupings: tuple[Grouping, ...], where: str) -> tuple[Grouping, ...]:
    for i, grouping in enumerate(groupings):
        if set(grouping) in map(set, groupings[:i]):
            raise InvalidInput("repeated_column", f"{quote('^'.join(grouping))} is listed twice. Keep one.", where)
    return groupings


def _from_formula(model: Model, formula: str, names: _Names) -> Roles:
    if given := [role for role in _ROLES if getattr(model, role)]:
        detail = f"`formula` replaces the roles, so `{given[0]}` cannot be given with it. Use one or the other."
        raise InvalidInput("conflicting_fields", detail, pointer("model", given[0]))
    parser = names.parser(formula, "/model/formula")
    roles = parser.formula()
    _distinct_groupings(roles.absorb, "/model/formula")
    if not model.intercept and parser.intercept:
        detail = "The formula asks for an intercept with `1`, but `intercept` is false. Write `0` in the formula."
        raise InvalidInput("conflicting_fields", detail, "/model/intercept")
    return replace(roles, intercept=roles.intercept and model.intercept)


def _from_lists(model: Model, names: _Names) -> Roles:
    for role in _ROLES[:3]:
        if not getattr(model, role):
            raise InvalidInput("missing_field", f"The model needs `{role}`, or a `formula`.", pointer("model", role))
    outcome = names.terms(str(model.outcome), "/model/outcome")
    if len(outcome) > 1:
        raise InvalidInput("invalid_model", "A model has one outcome. Use `/v1/batch` for several.", "/model/outcome")
    endogenous, instruments, controls = (names.role(getattr(model, role), role) for role in _ROLES[1:4])
    absorb = names.groupings(model.absorb, "/model/absorb")
    return Roles(outcome[0], endogenous, instruments, controls, absorb, model.intercept)


def _check_roles(roles: Roles, from_formula: bool) -> Roles:
    def where(role: str) -> str:
        return pointer("model", "formula" if from_formula else role)

    if roles.outcome.categories:
        raise InvalidInput("invalid_model", "The outcome must be numeric. Remove C() from it.", where("outcome"))
    # z*w and x*w bring in w, which is no instrument or regressor when it is already a control.
    controls = {term.key for term in roles.controls}
    for role in ("endogenous", "instruments"):
        terms: tuple[Term, ...] = getattr(roles, role)
        implied = {key for key in controls & {term.key for term in terms} if any(key < term.key for term in terms)}
        roles = replace(roles, **{role: tuple(term for term in terms if term.key not in implied)})  # type: ignore[arg-type]
    first = {roles.outcome.key: "outcome"}
    for role in _ROLES[1:4]:
        for term in getattr(roles, role):
            if first.setdefault(term.key, role) != role:
                detail = f"{quote(term)} is in both `{first[term.key]}` and `{role}`. Give it one role."
                raise InvalidInput("repeated_column", detail, where(role))
    return roles


def _covariance(covariance: Covariance, names: _Names) -> CovarianceSpec:
    needed, optional = KINDS[covariance.type].needs, KINDS[covariance.type].may_have
    for field in FIELDS:
        given = getattr(covariance, field) not in (None, [])
        if field in needed and not given:
            raise InvalidInput(
                "missing_field", f"The {covariance.type} covariance needs `{field}`.", f"/covariance/{field}"
            )
        if given and field not in needed + optional:
            kinds = " or ".join(name for name, kind in KINDS.items() if field in kind.needs + kind.may_have)
            detail = (
                f"`{field}` does not apply to the {covariance.type} covariance. Remove it, or set `type` to {kinds}."
            )
            raise InvalidInput("conflicting_fields", detail, f"/covariance/{field}")
    clusters = names.groupings(covariance.by or [], "/covariance/by")
    if len(clusters) > 2 or (covariance.by and not clusters):
        raise InvalidInput("invalid_model", "Cluster by one or two columns.", "/covariance/by")
    time, panel = (
        None if name is None else names.column(name, f"/covariance/{field}")
        for field, name in (("time", covariance.time), ("panel", covariance.panel))
    )
    if len(clusters) > 1 and covariance.adjustment not in (None, "hc1"):
        detail = "CR2 and CR3 are defined for one-way clusters. Cluster by one column, or remove `adjustment`."
        raise InvalidInput("conflicting_fields", detail, "/covariance/adjustment")
    return CovarianceSpec(
        covariance.type,
        covariance.small_sample,
        clusters,
        covariance.kernel or "bartlett",
        None if covariance.lags == "auto" else covariance.lags,
        time,
        panel,
        covariance.adjustment or "hc1",
        covariance.terms,
    )


def resolved(spec: CovarianceSpec) -> Covariance:
    """The covariance as it was applied, for the response."""
    lagged = "lags" in KINDS[spec.kind].may_have
    return Covariance.model_validate(
        {
            "type": spec.kind,
            "small_sample": spec.small_sample,
            "by": ["^".join(grouping) for grouping in spec.clusters] or None,
            "lags": spec.lags if lagged else None,
            "kernel": spec.kernel if lagged else None,
            "time": spec.time,
            "panel": spec.panel,
            "adjustment": None if spec.adjustment == "hc1" else spec.adjustment,
            "terms": spec.terms,
        }
    )


def specify(
    model: Model | None, covariance: Covariance | None, table: Table, notes: list[Note], budget: Budget
) -> Specification:
    if model is None:
        raise InvalidInput("missing_field", "Data need a `model`: a `formula`, or the roles of the columns.", "/model")
    covariance = covariance or Covariance()
    entries = [*model.endogenous, *model.instruments, *model.controls, *model.absorb, *(covariance.by or ())]
    length = sum(len(text) + 1 for text in (model.formula or "", model.outcome or "", *entries))
    budget.check("max_formula_length", length, "The length of the model", "Use C() or `absorb` for dummies.", "/model")
    names = _Names(table, notes)
    roles = _from_lists(model, names) if model.formula is None else _from_formula(model, model.formula, names)
    spec = Specification(
        _check_roles(roles, model.formula is not None),
        _covariance(covariance, names),
        None if model.weights is None else names.column(model.weights, "/model/weights"),
        model.weight_type == "frequency",
        model.drop_singletons,
    )
    check_exogeneity(spec.roles, "/model/formula" if model.formula else "/model", notes)
    budget.check("max_columns", len(spec.terms) + len(roles.absorb), "The number of terms", "Use fewer.", "/model")
    if spec.frequency and spec.weights is None:
        raise InvalidInput("missing_field", "Frequency weights need the name of their column.", "/model/weights")
    if spec.frequency and covariance.type == "hac":
        detail = "Repeated rows have no order in time, so frequency weights cannot go with `hac`. Use `driscoll_kraay`."
        raise InvalidInput("conflicting_fields", detail, "/model/weight_type")
    return spec
