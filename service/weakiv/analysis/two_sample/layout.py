"""Which columns of a summary table hold what, and which pairs of an exposure and an outcome it stacks."""

from dataclasses import dataclass, replace
from itertools import count, takewhile

import numpy as np

from weakiv.errors import InvalidInput, quote, quote_some
from weakiv.limits import Budget
from weakiv.model.syntax import arithmetic
from weakiv.model.syntax.cursor import Cursor
from weakiv.model.terms import Atom, Roles, Specification, Term
from weakiv.notes import Note, info
from weakiv.schemas.model import Covariance, Model, TwoSample
from weakiv.tables.table import Table

WHERE = "/model/two_sample"
_USUAL = {
    "exposure": [
        ("beta.exposure", "se.exposure"),
        ("beta_exposure", "se_exposure"),
        ("bx", "bxse"),
        ("betaX", "betaXse"),
        ("betaX", "sebetaX"),
    ],
    "outcome": [
        ("beta.outcome", "se.outcome"),
        ("beta_outcome", "se_outcome"),
        ("by", "byse"),
        ("betaY", "betaYse"),
        ("betaYG", "sebetaYG"),
    ],
}
"""Those of TwoSampleMR, MendelianRandomization and MVMR. Several exposures are numbered from 1."""
_NAMES = ("SNP", "snps", "rsid", "variant")


@dataclass(frozen=True)
class Layout:
    """Of one analysis. The outcome comes first."""

    effects: list[str]
    errors: list[str]
    labels: list[str]
    name: str | None
    keep: str | None
    spec: Specification
    given: TwoSample
    notes: list[Note]

    @property
    def columns(self) -> dict[str, bool]:
        """Those that it reads, and whether each must hold numbers."""
        labelling = [self.name, *(column for column, _ in filter(None, (self.spec.group, self.spec.stack)))]
        return (
            dict.fromkeys(filter(None, labelling), False)
            | self.spec.columns
            | dict.fromkeys([self.keep] if self.keep else (), True)
        )


def _usual(table: Table, role: str) -> list[tuple[str, str]]:
    for effect, error in _USUAL[role]:
        numbered = ((f"{effect}{i}", f"{error}{i}") for i in count(1))
        several = takewhile(lambda pair: role == "exposure" and all(map(table.has, pair)), numbered)
        if found := [(effect, error)] * (table.has(effect) and table.has(error)) or list(several):
            return found
    detail = (
        f"No columns for the {role} were found under the usual names, such as {quote_some(_USUAL[role][0])}. Name them "
        f"in `{role}` and `{role}_se`. The columns are {quote_some(table.names, 12)}."
    )
    raise InvalidInput("unknown_column", detail, f"{WHERE}/{role}")


def _pairs(table: Table, role: str, effects: list[str], errors: list[str], notes: list[Note]) -> list[tuple[str, str]]:
    if len(effects) != len(errors):
        detail = f"`{role}` has {len(effects)} columns and `{role}_se` {len(errors)}. Give an error for each effect."
        raise InvalidInput("wrong_shape" if effects and errors else "missing_field", detail, f"{WHERE}/{role}_se")
    named, own = zip(effects, errors, strict=True) if effects else _usual(table, role), notes if effects else []
    return [(table.resolve(b, f"{WHERE}/{role}", own), table.resolve(se, f"{WHERE}/{role}_se", own)) for b, se in named]


def _present(table: Table, names: tuple[str, ...]) -> list[str]:
    return [table.resolve(name, WHERE, []) for name in names if table.has(name)]


def _refuse_the_rest(model: Model, covariance: Covariance | None) -> None:
    usual = Model(two_sample=model.two_sample, filter=model.filter)
    for name in (each for each in Model.model_fields if getattr(model, each) != getattr(usual, each)):
        detail = f"`{name}` applies to rows of data, not to `two_sample`. Remove it."
        raise InvalidInput("conflicting_fields", detail, f"/model/{name}")
    if covariance not in (None, Covariance()):
        detail = "The standard errors and correlations in `two_sample` are the covariance. Remove `covariance`."
        raise InvalidInput("conflicting_fields", detail, "/covariance")


def _specification(table: Table, used: list[str], text: str | None, notes: list[Note]) -> Specification:
    """As far as it chooses the rows."""
    if repeated := [name for name in used if used.count(name) > 1]:
        raise InvalidInput("repeated_column", f"{quote(repeated[0])} has two roles. Give it one.", WHERE)
    first, *rest = (Term((Atom(name),)) for name in used)
    spec = Specification(Roles(first, tuple(rest), ()))
    if (text or "").strip():
        cursor = Cursor(str(text), "/model/filter", table, notes)
        spec = replace(spec, filter=arithmetic.single(cursor))
        cursor.finish("`&`, `|`")
    if spec.has_lags:
        raise InvalidInput("invalid_model", "Variants have no order, so the filter cannot hold lags.", "/model/filter")
    return spec


def _traits(table: Table, role: str, used: list[str]) -> tuple[str | None, str | None]:
    """The columns that tell a harmonised table's traits apart, and that name them."""
    found = [name for name in _present(table, (f"id.{role}", role)) if name not in used]
    table.load(found)
    found = [name for name in found if len(table.factor(name))]
    return max(found, key=lambda name: len(table.factor(name)), default=None), found[-1] if found else None


def _stacked(whole: Layout, table: Table, budget: Budget) -> list[Layout]:
    traits = [_traits(table, role, whole.effects + whole.errors) for role in ("outcome", "exposure")]
    traits[1] = traits[1] if len(whole.effects) == 2 else (None, None)
    codes = np.array([table.factor(key).codes if key else np.zeros(len(table), dtype=int) for key, _ in traits])
    if not len(table):
        return [whole]
    for (key, _), own in zip(traits, codes, strict=True):
        if key and own.min() < 0:
            raise table.bad_value("missing_label", key, int(own.argmin()), "the trait has no label. Give it one.")
    first_rows = np.sort(np.unique(codes, axis=1, return_index=True)[1])
    budget.check("max_batch", len(first_rows), "The number of pairs of traits", "Split the table.", WHERE)

    def cell(name: str | None, row: int) -> str | None:
        code = -1 if name is None else int(table.factor(name).codes[row])
        return None if name is None or code < 0 else table.factor(name).labels[code]

    def pair(row: int) -> Layout:
        group, stack = ((key, str(cell(key, row))) if key and len(first_rows) > 1 else None for key, _ in traits)
        labels = [cell(name, row) or own for (_, name), own in zip(traits, whole.labels, strict=False)]
        return replace(
            whole, labels=labels + whole.labels[2:], spec=replace(whole.spec, group=group or stack, stack=stack)
        )

    return [pair(row) for row in first_rows.tolist()]


def layouts(model: Model, covariance: Covariance | None, table: Table, budget: Budget) -> list[Layout]:
    """One for each pair of traits."""
    given, notes = model.two_sample or TwoSample(), list[Note]()
    _refuse_the_rest(model, covariance)
    budget.check("max_formula_length", len(model.filter or ""), "The length of the filter", "Shorten it.", "/model")
    budget.check("max_endogenous", len(given.exposure), "The number of exposures", "Use fewer.", WHERE)
    outcome = ([each] if each else [] for each in (given.outcome, given.outcome_se))
    pairs = _pairs(table, "outcome", next(outcome), next(outcome), notes)
    pairs += _pairs(table, "exposure", given.exposure, given.exposure_se, notes)
    effects, errors = (list(each) for each in zip(*pairs, strict=True))
    budget.check("max_endogenous", len(effects) - 1, "The number of exposures", "Use fewer.", WHERE)
    if not (given.outcome and given.exposure):
        message = f"The effects are {quote_some(effects[1:])} on the exposure and {quote(effects[0])} on the outcome."
        notes.append(info("columns_found", message))
    names = [table.resolve(given.name, f"{WHERE}/name", notes)] if given.name else _present(table, _NAMES)
    name, keep = (next(iter(each), None) for each in (names, _present(table, ("mr_keep", "mr.keep", "mr keep"))))
    spec = _specification(table, effects + errors, model.filter, notes)
    return _stacked(Layout(effects, errors, effects, name, keep, spec, given, notes), table, budget)
