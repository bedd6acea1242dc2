"""Which columns of a summary table hold what, and which pairs of an exposure and an outcome it stacks."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import chain, count, takewhile

import numpy as np

from weakiv.errors import InvalidInput, quote, quote_some
from weakiv.limits import Budget
from weakiv.model.columns import Columns
from weakiv.model.syntax import arithmetic
from weakiv.model.syntax.cursor import Cursor
from weakiv.model.terms import Atom, Roles, Specification, Term
from weakiv.notes import Note, info
from weakiv.numerics.linalg import Array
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
_ALLELES = [
    (f"{kind}_allele{mark}exposure", f"{kind}_allele{mark}outcome") for kind in ("effect", "other") for mark in "._"
]
_PLACES = [
    *((f"chr{end}", f"pos{end}") for end in (".exposure", "_exposure", "", ".outcome", "_outcome")),
    *(("chromosome", "position"), ("chr", "position"), ("chr", "bp"), ("chrom", "pos"), ("chr_name", "chrom_start")),
]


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
    alleles: list[tuple[str, str]]
    """Pairs of columns that must agree."""
    place: tuple[str, str] | None
    """The chromosome and the position."""
    traits: list[str]
    """The columns that tell stacked traits apart."""
    rows: Array | None = None
    """Of this pair of traits, if there are others."""

    @property
    def columns(self) -> dict[str, bool]:
        """Those that it reads, and whether each must hold numbers."""
        labelling = [self.name, *self.traits, *chain(*self.alleles), *(self.place or ())]
        return (
            dict.fromkeys(filter(None, labelling), False) | self.spec.columns | ({self.keep: True} if self.keep else {})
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


def _present_pairs(table: Table, pairs: list[tuple[str, str]]) -> list[tuple[str, str]]:
    found = (_present(table, pair) for pair in pairs)
    return [(each[0], each[1]) for each in found if len(each) == 2]


def _trait_columns(table: Table, role: str, used: list[str]) -> list[str]:
    """Those of a harmonised table that tell its traits apart. The one that names them comes last."""
    found = [name for name in _present(table, (f"id.{role}", role)) if name not in used]
    table.load(found)
    return [name for name in found if len(table.factor(name))]


def _cell(table: Table, name: str, row: int) -> str | None:
    code = int(table.factor(name).codes[row])
    return None if code < 0 else table.factor(name).labels[code]


def _trait_labels(table: Table, columns: list[str], rows: list[int], default: str) -> list[str]:
    """For the first row of each pair. Studies of one trait are told apart by their ids."""
    cells = [tuple(_cell(table, name, row) for name in columns) for row in rows]
    studies = Counter(each[-1:] for each in set(cells))
    labels = []
    for each in cells:
        name = next(filter(None, reversed(each)), default) if len(rows) > 1 else (each and each[-1]) or default
        labels.append(f"{name} ({each[0]})" if studies[each[-1:]] > 1 else name)
    return labels


def _passing_the_filter(whole: Layout, table: Table) -> Array:
    if whole.spec.filter is None:
        return np.arange(len(table))
    table.load(whole.spec.columns)
    return np.flatnonzero(
        np.nan_to_num(Columns.of_model(table, whole.spec, stata_missing=False).numbers(whole.spec.filter)[0])
    )


def _stacked(whole: Layout, table: Table, budget: Budget) -> list[Layout]:
    """One for each pair of traits of which the filter leaves anything."""
    used = whole.effects + whole.errors
    outcome = _trait_columns(table, "outcome", used)
    exposure = _trait_columns(table, "exposure", used) if len(whole.effects) == 2 else []
    whole = replace(whole, traits=outcome + exposure)
    if not whole.traits or not len(passing := _passing_the_filter(whole, table)):
        return [whole]
    for columns in filter(None, (outcome, exposure)):
        if (unlabelled := np.max([table.factor(name).codes[passing] for name in columns], axis=0) < 0).any():
            row = int(passing[unlabelled.argmax()])
            raise table.bad_value("missing_label", columns[0], row, "the trait has no label. Give it one.")
    pairs = np.unique([table.factor(name).codes for name in whole.traits], axis=1, return_inverse=True)[1].ravel()
    first_rows = np.sort(passing[np.unique(pairs[passing], return_index=True)[1]]).tolist()
    budget.check("max_batch", len(first_rows), "The number of pairs of traits", "Split the table.", WHERE)
    labels = (
        _trait_labels(table, columns, first_rows, whole.labels[i]) for i, columns in enumerate((outcome, exposure))
    )
    return [
        replace(
            whole, labels=[*own, *whole.labels[2:]], rows=np.flatnonzero(pairs == pairs[row]) if pairs.any() else None
        )
        for row, *own in zip(first_rows, *labels, strict=True)
    ]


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
    alleles, place = _present_pairs(table, _ALLELES), next(iter(_present_pairs(table, _PLACES)), None)
    return _stacked(Layout(effects, errors, effects, name, keep, spec, given, notes, alleles, place, []), table, budget)
