"""All the tables that every one-sample design has."""

from weakiv.analysis.advice.value import Advice
from weakiv.analysis.catalogue.strength import strength_rows
from weakiv.analysis.problem import Problem
from weakiv.analysis.results import diagnostics, marks
from weakiv.analysis.results.coefficients import coefficient_rows
from weakiv.analysis.results.estimates import estimates
from weakiv.analysis.results.inference import curve_rows, infer
from weakiv.analysis.results.influence import influence_rows
from weakiv.analysis.results.region import region_rows
from weakiv.analysis.results.tables import Comparisons, Tables
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import FirstStageRow, WeakInstrumentRow


def _tests(c: Problem[Options], advice: Advice, beside: Comparisons) -> list[WeakInstrumentRow]:
    rows = [row for name in beside.tests for row in strength_rows(c, name)] + beside.other_tests
    for own in (*beside.own_tests, *advice.strength.tried):
        if not any(own is row for row in rows):
            rows.append(own)
    return rows


def tables(c: Problem[Options], advice: Advice, beside: Comparisons, first_stage: list[FirstStageRow]) -> Tables:
    tests, points, inferred = _tests(c, advice, beside), estimates(c, advice, beside), infer(c, advice, beside)
    has_region = c.options.curves and c.form.m == 2
    return Tables(
        first_stage=first_stage,
        estimates=marks.estimates(c, points, tests, advice, beside),
        weak_instrument_tests=marks.tests(tests, advice, beside),
        inference=marks.sets(c, [each.row for each in inferred], advice, beside),
        specification_tests=diagnostics.specification_rows(c, advice, beside),
        instruments=diagnostics.instrument_rows(c),
        influence=influence_rows(c),
        curves=curve_rows(c, inferred, points) if c.options.curves else [],
        coefficients=coefficient_rows(c),
        region=region_rows(c, advice.sets, points) if has_region else [],
    )
