"""The `influence` table."""

from weakiv.analysis.problem import Problem
from weakiv.labels import finite
from weakiv.reduce.units.influence import SHOWN
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import InfluenceRow


def influence_rows(c: Problem[Options]) -> list[InfluenceRow]:
    return [
        InfluenceRow(unit=each.unit, term=term, leverage=each.leverage, estimate=finite(b), f_effective=finite(f))
        for each in ([] if c.is_brief and not c.options.influence else c.omissions[:SHOWN])
        for term, b, f in zip(c.terms, each.estimate, each.f_effective, strict=True)
    ]
