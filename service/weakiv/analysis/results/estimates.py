"""The `estimates` table."""

from weakiv.analysis.advice.value import Advice
from weakiv.analysis.catalogue.estimators import chosen_estimators
from weakiv.analysis.catalogue.rows import estimate_rows
from weakiv.analysis.problem import Problem
from weakiv.analysis.results.tables import Comparisons
from weakiv.notes import info
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import EstimateRow


def _note_heterogeneous_effects(c: Problem[Options]) -> None:
    if c.form.k == c.form.m:
        message = "With no surplus instrument `heterogeneous_effects` changes nothing: the usual errors allow for it."
    else:
        message = "The errors in `estimates` allow effects to differ. Those in `coefficients` assume one effect."
    if c.form.sampling.iid:
        message += " Effects that differ make errors heteroskedastic, so prefer the robust covariance."
    c.notes.append(info("heterogeneous_effects", message))


def estimates(c: Problem[Options], advice: Advice, beside: Comparisons) -> list[EstimateRow]:
    if c.options.heterogeneous_effects:
        _note_heterogeneous_effects(c)
    usual = [advice.estimator, *beside.own_estimates] if c.is_brief else beside.estimators
    rows: list[EstimateRow] = []
    for name in chosen_estimators(c, usual):
        rows += beside.own_estimates[name]() if name in beside.own_estimates else estimate_rows(c, name)
    return rows
