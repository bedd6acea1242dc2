"""Which design serves a study. This is the only place that asks."""

from weakiv.analysis.catalogue import costs
from weakiv.analysis.designs import lone_unit, perfect_first_stage
from weakiv.analysis.designs.design import Design
from weakiv.analysis.designs.discontinuity.design import Discontinuity
from weakiv.analysis.designs.one_regressor import for_one_regressor
from weakiv.analysis.designs.one_sample import OneSample
from weakiv.analysis.designs.several_regressors.controls import control_rows
from weakiv.analysis.designs.several_regressors.design import SeveralRegressors
from weakiv.analysis.designs.two_sample.design import TwoSample
from weakiv.analysis.designs.two_sample.variants import Variants
from weakiv.analysis.inputs.study import Study
from weakiv.analysis.problem import Problem
from weakiv.limits import Budget
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import InferenceRow

Subject = Study | Variants
"""Whatever the caller sent, read and reduced."""


def for_problem(c: Problem[Options]) -> OneSample:
    if lone_unit.applies(c):
        return lone_unit.LoneUnit(c)
    if c.study.discontinuity is not None:
        return Discontinuity(c)
    if perfect_first_stage.applies(c):
        return perfect_first_stage.PerfectFirstStage(c)
    return SeveralRegressors(c) if c.form.m > 1 else for_one_regressor(c)


def design_of(subject: Subject, options: Options, budget: Budget) -> Design:
    if isinstance(subject, Variants):
        return TwoSample(subject, options, budget)
    design = for_problem(Problem.of_request(subject, options, budget))
    costs.analysis(design.form.k, design.form.m, design.problem.is_spare).charge(budget, "the analysis")
    return design


def control_sets(design: Design) -> list[InferenceRow]:
    """Whatever the design, a control's set comes from one with one more regressor."""
    if "control_sets" in design.unserved() or not isinstance(design, OneSample):
        return []
    return control_rows(design.problem)
