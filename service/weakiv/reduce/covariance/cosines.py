"""The equal-weighted cosine covariance of Lazarus, Lewis, Stock and Watson (2018).

It is the mean square of the scores' B slowest cosine transforms. They are nearly independent normals, so t tests
have B degrees of freedom and Wald tests follow Hotelling's law.
"""

from dataclasses import replace

import numpy as np

from weakiv.errors import InvalidInput
from weakiv.reduce.covariance.hac import remember
from weakiv.reduce.covariance.scores import Meat, Scorer, outer_sum
from weakiv.reduce.sources.source import Source


def meat(source: Source, scores: Scorer) -> Meat:
    """The rows of one period are added first, and a period with no rows counts as zero."""
    from scipy import fft

    period = source.timeline.period - source.timeline.period[0]
    terms, span = source.covariance.terms or max(1, int(0.4 * len(period) ** (2 / 3))), int(period[-1]) + 1
    if terms >= len(period):
        detail = f"`terms` must be fewer than the {len(period):,} periods. Leave it out for the usual number."
        raise InvalidInput("too_many_terms", detail, "/covariance/terms")
    source.covariance = replace(source.covariance, terms=terms)
    cure = "Number the periods 1, 2, 3."
    source.budget.spend("the cosine covariance", cure, 200 * scores.size * span, 24 * scores.size * span)
    series = np.zeros((scores.size, span))
    series[:, period] = sums = source.period_sums(scores)
    remember(source, scores, sums)
    return Meat(outer_sum(fft.dct(series, norm="ortho")[:, 1 : terms + 1]) * span / terms)
