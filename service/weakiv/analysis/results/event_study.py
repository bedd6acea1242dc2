"""The `event_study` table."""

from weakiv.analysis.advice.rules import Advice
from weakiv.analysis.catalogue.pre_trends import before_treatment
from weakiv.analysis.context import Context
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import PeriodRow


def period_rows(c: Context[Options], advice: Advice) -> list[PeriodRow]:
    if (periods := c.study.reduction.periods) is None:
        return []
    estimates, sets = (
        {row.term: row.estimate for row in advice.estimates},
        {row.term: row.intervals for row in advice.sets},
    )
    before = before_treatment(c)
    rows = [
        PeriodRow(
            period=period, term=term, is_before=j in before, estimate=estimates.get(term), intervals=sets.get(term)
        )
        for j, (period, term) in enumerate(zip(periods, c.terms, strict=False))
    ]
    rows.append(PeriodRow(period=periods[-1], term=None, is_before=False, estimate=0, intervals=None))
    return sorted(rows, key=lambda row: row.period)
