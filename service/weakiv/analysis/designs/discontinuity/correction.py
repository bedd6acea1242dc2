"""The jumps less their smoothing bias (Calonico, Cattaneo and Titiunik 2014), as an IV problem like any other.

The corrected jump of any variable is Σ ω y: the jump of the polynomials within the bandwidth h, less the bias that one
more order shows within the pilot bandwidth b. With b = h that is just the fit of one more order. Otherwise ω, over the
rows' weights, is the instrument. It is orthogonal to the polynomials of that higher order, which are the controls.
"""

from dataclasses import replace

import numpy as np

from weakiv.analysis.inputs.study import Study, from_member
from weakiv.core.reduced_form import Unavailable
from weakiv.errors import InvalidInput
from weakiv.limits import Budget
from weakiv.model.discontinuity import localised
from weakiv.model.terms import Atom, Specification, Term
from weakiv.numerics.linalg import Array
from weakiv.reduce.design.sample import complete_rows
from weakiv.schemas.model import Discontinuity
from weakiv.tables.derived import Derived
from weakiv.tables.table import Table

_INSTRUMENT, _REST = "(corrected jump)", "(rest of the jump)"
_TOO_FEW_VALUES = "the running variable has too few values within the bandwidths for a polynomial of one more order"


def _kernel(design: Discontinuity, distance: Array, bandwidth: float) -> Array:
    share = np.abs(distance) / bandwidth
    if design.kernel == "uniform":
        return (share <= 1) * 1.0
    return np.maximum(1 - (share if design.kernel == "triangular" else share**2), 0)


def _coefficient_weights(distance: Array, weights: Array, order: int) -> Array:
    """Each row takes a variable to one coefficient of its weighted polynomial."""
    if len(np.unique(distance[weights > 0])) <= order:
        raise Unavailable("too_few_rows", _TOO_FEW_VALUES)
    root = np.sqrt(weights)
    return np.linalg.pinv(np.vander(distance, order + 1, increasing=True) * root[:, None]) * root


def jump_weights(design: Discontinuity, distance: Array, weights: Array) -> Array:
    """ω, for the rows' distances from the cutoff and their own weights."""
    own, pilot, order = design.bandwidth[0], design.pilot_bandwidth or design.bandwidth[0], design.order
    total, scaled = np.zeros(len(distance)), distance / max(own, pilot)
    for sign, side in ((1, distance >= 0), (-1, distance < 0)):
        level = _coefficient_weights(scaled, side * weights * _kernel(design, distance, own), order)[0]
        curvature = _coefficient_weights(scaled, side * weights * _kernel(design, distance, pilot), order + 1)[-1]
        total += sign * (level - (level @ scaled ** (order + 1)) * curvature)
    return total


def _with_a_pilot(
    table: Table, spec: Specification, design: Discontinuity, widest: float
) -> tuple[Table, Specification]:
    """The instrument is scaled so that its coefficient is the corrected jump. What it leaves of being past the cutoff
    is a control, so that the jump itself stays out of the residuals."""
    table.load(spec.columns)
    sample = complete_rows(table, spec)
    rows = np.arange(len(table)) if sample.rows is None else sample.rows
    distance = table.numbers(design.running)[rows] - design.cutoff
    weights = np.ones(len(rows)) if sample.weights is None else sample.weights
    omega = jump_weights(design, distance, weights / _kernel(design, distance, widest))
    instrument, rest = np.zeros((2, len(table)))
    instrument[rows] = omega / weights / (omega**2 / weights).sum()
    rest[rows] = (distance >= 0) - instrument[rows]
    controls = (*spec.roles.controls, Term((Atom(_REST),)))
    roles = replace(spec.roles, instruments=(Term((Atom(_INSTRUMENT),)),), controls=controls)
    return Derived(table, computed={_INSTRUMENT: instrument, _REST: rest}), replace(spec, roles=roles)


def takes_robust_errors(study: Study) -> bool:
    """Kernel weights are not precisions, so errors that are iid before weighting are not iid after it."""
    assert study.discontinuity is not None
    return study.reduction.form.sampling.iid and study.discontinuity.kernel != "uniform"


def corrected(study: Study, budget: Budget) -> Study:
    table, member, design = study.table, study.member, study.discontinuity
    if table is None or member is None or design is None or member.plain_spec is None:
        raise Unavailable("needs_rows", "it needs the data themselves, in memory")
    own, pilot = design.bandwidth[0], design.pilot_bandwidth or design.bandwidth[0]
    wider = design.model_copy(update={"bandwidth": [max(own, pilot)], "order": design.order + 1})
    spec = localised(member.plain_spec, wider)
    if takes_robust_errors(study):
        spec = replace(spec, covariance=replace(spec.covariance, kind="robust"))
    model = member.model.model_copy(update={"discontinuity": None})
    try:
        if pilot != own:
            table, spec = _with_a_pilot(table, spec, design, max(own, pilot))
        return from_member(replace(member, table=table, spec=spec, model=model, gmm_spec=None, options={}), budget)
    except InvalidInput:
        raise Unavailable("too_few_rows", _TOO_FEW_VALUES) from None
