"""What else the summary must say: that the instruments disagree, or that one unit carries the result."""

import math

from weakiv.analysis.catalogue.statistics import corrected
from weakiv.analysis.context import Context
from weakiv.core.specification.overidentification import cue_j
from weakiv.labels import holds
from weakiv.numerics.distributions import f_tail
from weakiv.reduce.units.influence import Omission
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import EstimateRow, FirstStageRow, InferenceRow, SpecificationRow

_SUFFICIENT_F, _MOST = 10, 0.9


def disagreement(c: Context[Options], tests: list[SpecificationRow]) -> float | None:
    """The p-value of J, if it rejects. Hansen's holds in small samples and that at CUE with weak instruments, so both
    must. What the diagnosis found W to miss is taken out of each."""
    form, surplus = c.form, c.form.k - c.form.m
    known = {row.method: row.statistic for row in tests}
    if "hansen_j" not in known:
        return None

    def p_value(statistic: float) -> float:
        return float(f_tail(statistic / form.understatement / surplus, surplus, None))

    if (first := p_value(corrected(c, known["hansen_j"]))) >= c.options.alpha:
        return None
    if "cue_j" not in known and not c.spares_large_matrices:
        known["cue_j"] = c.attempt("J at CUE", lambda: cue_j(form)) or math.inf
    larger = max(first, p_value(known.get("cue_j", math.inf)))
    return larger if larger < c.options.alpha else None


def carrier(
    c: Context[Options], first_stage: list[FirstStageRow], estimates: list[EstimateRow], sets: list[InferenceRow]
) -> Omission | None:
    """A unit without which most of the first stage goes, or 2SLS leaves the set or loses a sign that the set
    settled or that this unit alone unsettles. None can do that in a large, even sample."""
    units, whole = c.form.units, first_stage[0].f_effective
    if c.form.m > 1 or units is None or not units.care or units.lone or c.target != "tsls" or not (whole and estimates):
        return None
    own, is_bounded = estimates[0].estimate, bool(sets) and sets[0].shape == "bounded"
    moves = sum((each.estimate[0] - own) ** 2 for each in c.omissions)

    def carries(each: Omission) -> bool:
        (b,), (f,) = each.estimate, each.f_effective
        if not math.isfinite(b) or (whole > _SUFFICIENT_F and f < whole / 3 and (f < _SUFFICIENT_F or not is_bounded)):
            return True
        is_the_noise = (b - own) ** 2 > _MOST * moves
        return is_bounded and (not holds(sets[0], b) or (b * own < 0 and (is_the_noise or not holds(sets[0], 0))))

    return min(filter(carries, c.omissions), key=lambda each: each.f_effective[0], default=None)
