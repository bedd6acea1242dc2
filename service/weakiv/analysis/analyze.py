"""The main job: from a study to the whole analysis."""

from dataclasses import asdict

import numpy as np

from weakiv import __version__
from weakiv.analysis.advice.cautions import cautions
from weakiv.analysis.advice.marks import mark
from weakiv.analysis.advice.rules import Findings, advise
from weakiv.analysis.advice.wording import recommend
from weakiv.analysis.catalogue import costs
from weakiv.analysis.checks.requested import checks
from weakiv.analysis.context import Context
from weakiv.analysis.inputs.specification import several_analyses
from weakiv.analysis.inputs.study import Study, from_request, from_table, rows_of
from weakiv.analysis.results.bins import bin_rows
from weakiv.analysis.results.coefficients import coefficient_rows, tabulated_estimates
from weakiv.analysis.results.controls import control_rows
from weakiv.analysis.results.diagnostics import (
    add_cautions,
    first_stage_rows,
    instrument_rows,
    share_rows,
    specification_rows,
)
from weakiv.analysis.results.estimates import estimate_rows, recommended_rows
from weakiv.analysis.results.event_study import period_rows
from weakiv.analysis.results.inference import curve_rows, infer
from weakiv.analysis.results.influence import influence_rows
from weakiv.analysis.results.region import region_rows
from weakiv.analysis.results.strength import strength_rows
from weakiv.analysis.two_sample.analyze import analyze as analyze_variants
from weakiv.analysis.two_sample.layout import layouts
from weakiv.analysis.two_sample.variants import Variants, read
from weakiv.limits import Budget
from weakiv.schemas.model import Covariance, Model
from weakiv.schemas.requests import Inputs, Options
from weakiv.schemas.responses import Analysis, Sample, Settings
from weakiv.schemas.statistics import AbsorbedEffect
from weakiv.tables.table import Table


def _rounded(value: float) -> float:
    """So that the description of a sample is the same however its rows were ordered or read."""
    return float(f"{value:.10g}")


def _sample(study: Study) -> Sample:
    reduction, form = study.reduction, study.reduction.form
    dof = form.sampling.residual_dof
    return Sample(
        n=None if study.is_reported else round(form.n),
        n_dropped=reduction.n_dropped,
        n_singletons=reduction.n_singletons,
        n_instruments=form.k,
        n_endogenous=form.m,
        n_clusters=form.sampling.n_clusters,
        effective_clusters=form.units and _rounded(form.units.effective),
        max_leverage=form.units and _rounded(form.units.max_leverage),
        residual_dof=None if dof is None else round(dof),
        covariance=study.covariance,
        outcome=reduction.outcome,
        absorbed=[AbsorbedEffect(**asdict(effect)) for effect in reduction.effects],
    )


def subject_of(table: Table, model: Model | None, covariance: Covariance | None, budget: Budget) -> Study | Variants:
    if model is None or model.two_sample is None:
        return from_table(table, model, covariance, budget)
    layout, *others = layouts(model, covariance, table, budget)
    if others:
        raise several_analyses("/model/two_sample")
    return read(layout, table, budget)


def subject_of_request(request: Inputs, budget: Budget, shared: Table | None = None) -> Study | Variants:
    if (table := rows_of(request, budget, shared)) is None:
        return from_request(request, budget)
    return subject_of(table, request.model, request.covariance, budget)


def analyze(study: Study | Variants, options: Options, budget: Budget) -> Analysis:
    if isinstance(study, Variants):
        return analyze_variants(study, options, budget)
    with np.errstate(all="ignore"):  # a result that is not finite is refused by its row, and noted
        c = Context(study, options, budget)
        options = c.options
        costs.analysis(c.form.k, c.spares_large_matrices).charge(budget, "the analysis")
        first_stage, tests, estimates = first_stage_rows(c), strength_rows(c), estimate_rows(c)
        inferred, c.named_estimates = infer(c), tabulated_estimates(c)
        found = Findings(first_stage, estimates, tests, [each.row for each in inferred], specification_rows(c))
        found.inference.extend(control_rows(c))
        instruments, curves = instrument_rows(c), curve_rows(c, inferred, estimates) if options.curves else []
        advice = advise(c, found, recommended_rows(c, estimates))
        mark(c, found, advice)
        periods = period_rows(c, advice)
        region = region_rows(c, advice.sets, estimates) if options.curves and c.form.m == 2 else []
        add_cautions(c, found.specification, advice)
        asked, points = checks(c), bin_rows(c)
        found.specification.extend(asked.joint)
        coefficients, influence, shares = coefficient_rows(c), influence_rows(c), share_rows(c)
    return Analysis(
        version=__version__,
        recommendation=recommend(c, found, advice, asked.sentences),
        model=study.reduction.model,
        sample=_sample(study),
        settings=Settings(**{name: getattr(options, name) for name in Settings.model_fields}),
        first_stage=first_stage,
        estimates=estimates,
        weak_instrument_tests=tests,
        inference=found.inference,
        specification_tests=found.specification,
        instruments=instruments,
        coefficients=coefficients,
        influence=influence,
        shares=shares,
        event_study=periods,
        balance=asked.balance,
        compliers=asked.compliers,
        sensitivity=asked.sensitivity,
        known_sign=asked.known_sign,
        points=points,
        curves=curves,
        region=region,
        notes=c.all_notes() + cautions(c, found, advice),
    )
