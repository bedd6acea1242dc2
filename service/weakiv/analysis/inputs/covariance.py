"""The request's `covariance`, with what the formula says of it, as a `CovarianceSpec`; and back for the response."""

from typing import Any

from weakiv.analysis.inputs.matrices import as_array
from weakiv.errors import InvalidInput, quote
from weakiv.model.dialects.role_lists import Entries
from weakiv.model.dialects.statement import Statement
from weakiv.model.terms import CovarianceSpec, Grouping
from weakiv.notes import Note
from weakiv.reduce.covariance.kinds import FIELDS, KINDS
from weakiv.schemas.model import Covariance, Model
from weakiv.schemas.validation import parse_python
from weakiv.tables.table import Table


def contradiction(section: str, name: str, value: object) -> InvalidInput:
    detail = f"The formula sets `{section}.{name}` to {quote(value)}, and the request says otherwise. Remove one."
    return InvalidInput("conflicting_fields", detail, f"/{section}/{name}")


def distinct_groupings(groupings: tuple[Grouping, ...], where: str) -> tuple[Grouping, ...]:
    seen = set()
    for grouping in groupings:
        if frozenset(grouping) in seen:
            raise InvalidInput("repeated_column", f"{quote('^'.join(grouping))} is listed twice. Keep one.", where)
        seen.add(frozenset(grouping))
    return groupings


def _clusters(by: list[str], entries: Entries) -> tuple[Grouping, ...]:
    found = entries.effects(by, "/covariance/by")
    if len(found.levels) > 3 or found.slopes or (by and not found.levels):
        raise InvalidInput("invalid_model", "Cluster by one, two or three columns.", "/covariance/by")
    return distinct_groupings(found.levels, "/covariance/by")


def _shares(covariance: Covariance, entries: Entries) -> tuple[str, ...]:
    names: list[str] = []
    for i, text in enumerate(dict.fromkeys(covariance.shares or ())):
        terms = entries.terms(text, f"/covariance/shares/{i}")
        if any(len(term.atoms) > 1 or term.categories or term.atoms[0].expression for term in terms):
            raise InvalidInput("invalid_model", "Shares are columns, by name or by a wildcard.", "/covariance/shares")
        names += [term.atoms[0].column for term in terms]
        if len(terms) > 1 and len(set(names)) < len(names):
            break
    if len(set(names)) < max(len(names), len(covariance.shares or ())):
        raise InvalidInput("repeated_column", "A share is listed twice. Keep one.", "/covariance/shares")
    if covariance.sector_clusters and len(covariance.sector_clusters) != len(names):
        detail = f"There are {len(covariance.sector_clusters):,} labels for {len(names):,} shares. Give one for each."
        raise InvalidInput("wrong_shape", detail, "/covariance/sector_clusters")
    return tuple(names)


def _merged(
    given: Covariance | None, statement: Statement, model: Model, entries: Entries, usual: dict[str, Any]
) -> Covariance:
    stated = {} if given is None else given.model_dump(exclude_unset=True, exclude_none=True)
    for name, value in statement.covariance.items():
        own = stated.get(name, value)
        if set(_clusters(own, entries)) != set(_clusters(value, entries)) if name == "by" else own != value:
            raise contradiction("covariance", name, value)
    usual = usual | statement.usual_covariance
    if (stated | statement.covariance).get("type", usual.get("type")) != usual.get("type"):
        usual = {name: value for name, value in usual.items() if name not in FIELDS}
    fields = usual | stated | statement.covariance
    if "small_sample" in stated and "small_sample_tests" not in stated:
        fields.pop("small_sample_tests", None)
    kind = KINDS[fields.get("type", "robust")]
    for name in ("time", "panel"):
        if name in kind.needs + kind.may_have and getattr(model, name) and kind.name != "shift_share":
            fields.setdefault(name, getattr(model, name))
    if not kind.has_factor:
        fields.setdefault("small_sample", False)
    return given if given is not None and fields == stated else parse_python(Covariance, fields)


def specify_covariance(
    given: Covariance | None, statement: Statement, model: Model, table: Table, notes: list[Note], usual: dict[str, Any]
) -> CovarianceSpec:
    entries = Entries(table, notes)
    covariance = _merged(given, statement, model, entries, usual)
    needed, optional = KINDS[covariance.type].needs, KINDS[covariance.type].may_have
    for field in FIELDS:
        is_given = getattr(covariance, field) not in (None, [])
        if field in needed and not is_given:
            raise InvalidInput(
                "missing_field", f"The {covariance.type} covariance needs `{field}`.", f"/covariance/{field}"
            )
        if is_given and field not in needed + optional:
            kinds = " or ".join(name for name, kind in KINDS.items() if field in kind.needs + kind.may_have)
            detail = (
                f"`{field}` does not apply to the {covariance.type} covariance. Remove it, or set `type` to {kinds}."
            )
            raise InvalidInput("conflicting_fields", detail, f"/covariance/{field}")
    clusters = _clusters(covariance.by or [], entries)
    time, panel = (
        None if name is None else table.resolve(name, f"/covariance/{field}", notes)
        for field, name in (("time", covariance.time), ("panel", covariance.panel))
    )
    if len(clusters) > 1 and covariance.adjustment not in (None, "hc1"):
        detail = "CR2 and CR3 are defined for one-way clusters. Cluster by one column, or remove `adjustment`."
        raise InvalidInput("conflicting_fields", detail, "/covariance/adjustment")
    kernels = KINDS[covariance.type].kernels
    if covariance.kernel not in (None, *kernels):
        detail = f"The {covariance.type} covariance takes the kernels {', '.join(kernels)}. Choose one of them."
        raise InvalidInput("conflicting_fields", detail, "/covariance/kernel")
    places = {field: getattr(covariance, field) for field in ("latitude", "longitude") if getattr(covariance, field)}
    return CovarianceSpec(
        covariance.type,
        covariance.small_sample,
        clusters,
        covariance.kernel or kernels[0],
        None if covariance.lags == "auto" else covariance.lags,
        time,
        panel,
        covariance.adjustment or "hc1",
        covariance.terms,
        bool(covariance.small_sample_tests) and not covariance.small_sample,
        coordinates=tuple(table.resolve(name, f"/covariance/{field}", notes) for field, name in places.items()),
        cutoff_km=covariance.cutoff_km,
        shares=_shares(covariance, entries),
        sector_clusters=tuple(map(str, covariance.sector_clusters or ())),
        homoskedastic=bool(covariance.homoskedastic),
        shocks=tuple(as_array(covariance.shocks, "/covariance/shocks").ravel().tolist()) if covariance.shocks else (),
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
            "kernel": spec.kernel if "kernel" in KINDS[spec.kind].may_have else None,
            "time": spec.time,
            "panel": spec.panel,
            "adjustment": None if spec.adjustment == "hc1" else spec.adjustment,
            "terms": spec.terms,
            "small_sample_tests": spec.small_sample_tests or None,
            **dict(zip(("latitude", "longitude"), spec.coordinates, strict=False)),
            "homoskedastic": spec.homoskedastic or None,
            "cutoff_km": spec.cutoff_km,
            "shares": list(spec.shares) or None,
            "shocks": list(spec.shocks) or None,
            "sector_clusters": list(spec.sector_clusters) or None,
        }
    )
