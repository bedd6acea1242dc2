"""The `balance` and `compliers` tables (Goldsmith-Pinkham, Hull and Kolesár 2025)."""

from functools import reduce

import numpy as np
from scipy import special

from weakiv.analysis.checks.outcomes import OtherOutcomes
from weakiv.analysis.designs.design import Design
from weakiv.analysis.inputs.characteristics import Characteristic, characteristics
from weakiv.analysis.problem import Problem
from weakiv.errors import InvalidInput, quote, quote_some
from weakiv.labels import p_in_words
from weakiv.model.expressions import applied
from weakiv.notes import info, warning
from weakiv.numerics.linalg import Array
from weakiv.schemas.checks import BalanceRow, ComplierRow
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import Interval, SpecificationRow


def _named(design: Design, c: Problem[Options], field: str) -> list[Characteristic]:
    sample, table, notes = c.held.sample, c.study.table, design.record.notes
    assert table is not None
    found = characteristics(getattr(design.options, field), f"/options/{field}", table, sample, notes)
    for each in (each for each in found if np.isnan(each.values).all()):
        raise InvalidInput(
            "too_few_rows", f"{quote(each.name)} is missing in every row. Leave it out.", f"/options/{field}"
        )
    if partial := [each.name for each in found if np.isnan(each.values).any()]:
        message = f"In `{field}`, each of these is checked in the rows where it is known: {quote_some(partial)}."
        notes.append(info("characteristic_missing", message))
    return found


def _rows_known(c: Problem[Options], each: Characteristic) -> int:
    copies = c.held.design.copies
    return round((~np.isnan(each.values) * (1 if copies is None else copies)).sum())


def _is_dummy(values: Array) -> bool:
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def _joint_row(outcomes: OtherOutcomes, rows: list[BalanceRow]) -> list[SpecificationRow]:
    if (joint := outcomes.joint()) is not None:
        decision, dof = joint
        return [
            SpecificationRow(method="balance", statistic=decision.statistic or 0, dof=dof, p_value=decision.p_value)
        ]
    if not (p_values := [row.p_value for row in rows if row.p_value is not None]):
        return []
    score = -float(special.ndtri(max(min(p_values), 1e-300) / 2))
    caution = "This is Bonferroni's test, from the largest t: the characteristics differ in their rows, or are many."
    return [
        SpecificationRow(
            method="balance", statistic=score, p_value=min(len(p_values) * min(p_values), 1), caution=caution
        )
    ]


def balance(design: Design) -> tuple[list[BalanceRow], list[SpecificationRow]]:
    """And the joint test."""
    question = design.question()
    c = question.problem
    if not (named := _named(design, c, "balance")):
        return [], []
    outcomes = OtherOutcomes(question, named, design.record)
    rows = [
        BalanceRow(
            term=each.name,
            estimate=b,
            p_value=row and row.p_value,
            intervals=row and row.intervals,
            n=_rows_known(c, each),
        )
        for each in named
        for b, row in [outcomes.fitted[each.name]]
    ]
    return rows, _joint_row(outcomes, rows)


def _misses_shares(intervals: list[Interval]) -> bool:
    return all(
        (each.upper is not None and each.upper < 0) or (each.lower is not None and each.lower > 1) for each in intervals
    )


def compliers(design: Design) -> list[ComplierRow]:
    question = design.question()
    c = question.problem
    named, sample = _named(design, c, "compliers"), c.held.sample
    term, weights = sample.spec.roles.endogenous[0], np.ones(len(sample)) if sample.weights is None else sample.weights
    if term.categories or (x := sample.product(term)) is None or not _is_dummy(x):
        detail = f"Compliers are defined for a treatment that is 0 or 1, and {quote(term)} is not. Recode it."
        raise InvalidInput("not_binary", detail, "/options/compliers")
    treated = [
        each._replace(
            expression=reduce(lambda left, atom: applied("*", left, atom.source), term.atoms, each.expression)
        )
        for each in named
    ]
    fitted, rows = OtherOutcomes(question, treated, design.record).fitted if named else {}, []
    for each in named:
        (b, row), is_known = fitted[each.name], ~np.isnan(each.values)
        intervals = row and row.intervals
        rows.append(
            ComplierRow(
                term=each.name,
                sample_mean=float(np.average(each.values[is_known], weights=weights[is_known])),
                complier_mean=b,
                intervals=intervals,
                n=_rows_known(c, each),
                rejects_monotonicity=_misses_shares(intervals) if intervals and _is_dummy(each.values) else None,
            )
        )
    if failed := [row.term for row in rows if row.rejects_monotonicity]:
        message = (
            f"The compliers' share of {quote_some(failed)} lies outside 0 to 1, so some effects get a negative "
            "weight. Do not read the estimate as an average effect."
        )
        design.record.notes.append(warning("monotonicity_rejected", message))
    return rows


def in_words(joint: list[SpecificationRow], rows: list[ComplierRow], alpha: float) -> list[str]:
    sentences = [
        f"The characteristics are not balanced (joint p {p_in_words(p)}), so assignment may not be random."
        if p < alpha
        else f"No imbalance is found in the characteristics (joint p {p_in_words(p)})."
        for row in joint
        if (p := row.p_value) is not None
    ]
    if any(row.rejects_monotonicity for row in rows):
        sentences.append("Average monotonicity is rejected.")
    return sentences
