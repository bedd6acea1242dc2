"""The main job: from a study to the whole analysis, alone or in a batch."""

from dataclasses import asdict

import numpy as np

from weakiv.analysis.advice.cautions import cautions
from weakiv.analysis.advice.wording import Findings, recommend
from weakiv.analysis.context import Context
from weakiv.analysis.inputs.study import Study, from_request
from weakiv.analysis.results.diagnostics import first_stage_rows, instrument_rows, specification_rows
from weakiv.analysis.results.estimates import estimate_rows
from weakiv.analysis.results.inference import curve_rows, infer
from weakiv.analysis.results.strength import strength_rows
from weakiv.errors import InvalidInput, WeakIVError
from weakiv.limits import Budget
from weakiv.notes import info
from weakiv.numerics.linalg import Array
from weakiv.schemas.requests import BatchItem, BatchRequest, Options
from weakiv.schemas.responses import Analysis, BatchFailure, BatchResponse, BatchResult, Sample, Settings
from weakiv.schemas.statistics import AbsorbedEffect
from weakiv.schemas.validation import parse_python, problem
from weakiv.tables.columns import table_of


def _null_values(c: Context[Options]) -> Array:
    values, m = c.options.beta0, c.form.m
    if len(values) not in (1, m) or max(map(abs, values)) > 1e130:
        detail = f"`beta0` needs one value for each endogenous regressor ({m}), each smaller than 1e130."
        raise InvalidInput("wrong_shape", detail, "/options/beta0")
    if len(values) < m and values[0]:
        c.notes.append(info("beta0_repeated", "The single `beta0` was used for every coefficient."))
    return np.array(values * (m // len(values)))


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
        residual_dof=None if dof is None else round(dof),
        covariance=study.covariance,
        outcome=reduction.outcome,
        absorbed=[AbsorbedEffect(**asdict(effect)) for effect in reduction.effects],
    )


def analyze(study: Study, options: Options, budget: Budget) -> Analysis:
    k = study.reduction.form.k
    budget.spend("the analysis", "Use fewer instruments, or fewer requests in a batch.", 4e7 + 5e4 * k**2 + 700 * k**3)
    with np.errstate(all="ignore"):  # a result that is not finite is refused by its row, and noted
        c = Context(study, options, budget)
        beta0 = _null_values(c)
        first_stage, estimates, tests = first_stage_rows(c), estimate_rows(c, beta0), strength_rows(c)
        inferred = infer(c, beta0)
        found = Findings(first_stage, estimates, tests, [each.row for each in inferred], specification_rows(c))
        instruments, curves = instrument_rows(c), curve_rows(c, inferred, estimates) if options.curves else []
    return Analysis(
        recommendation=recommend(c, found),
        sample=_sample(study),
        settings=Settings(
            alpha=options.alpha, tau=options.tau, benchmark=options.benchmark, critical_values=options.critical_values
        ),
        first_stage=first_stage,
        estimates=estimates,
        weak_instrument_tests=tests,
        inference=found.inference,
        specification_tests=found.specification,
        instruments=instruments,
        curves=curves,
        notes=c.all_notes() + cautions(c, found),
    )


def analyze_batch(request: BatchRequest, budget: Budget) -> BatchResponse:
    """The items share the table and the budget."""
    budget.check("max_batch", len(request.requests), "The number of requests", "Split the batch.", "/requests")
    table = None if request.data is None else table_of(request.data, budget)
    results: list[BatchResult | BatchFailure] = []
    for raw in request.requests:
        name = raw.get("id") if isinstance(raw, dict) and isinstance(raw.get("id"), str | int) else None
        try:
            item = parse_python(BatchItem, raw)
            results.append(
                BatchResult(id=item.id, result=analyze(from_request(item, budget, table), item.options, budget))
            )
        except WeakIVError as error:
            results.append(BatchFailure(id=name, error=problem(error)))
    return BatchResponse(results=results)
