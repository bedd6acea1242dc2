"""The `points` of a discontinuity: the outcome's and the treatment's means in even bins of the running variable."""

import numpy as np

from weakiv.analysis.problem import Problem
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import PlotPoint

_MOST_BINS = 20
"""On each side."""


def bin_rows(c: Problem[Options]) -> list[PlotPoint]:
    if (design := c.study.discontinuity) is None or c.study.table is None or c.is_brief:
        return []
    sample, roles = c.held.sample, c.held.sample.spec.roles
    running = c.study.table.numbers(design.running)[slice(None) if sample.rows is None else sample.rows]
    count = min(max(round(len(sample) ** 0.5 / 4), 3), _MOST_BINS)
    bins = (
        np.clip(np.floor((running - design.cutoff) / design.bandwidth[0] * count), -count, count - 1).astype(int)
        + count
    )
    mass = np.bincount(bins, sample.weights)
    weights, filled = 1 if sample.weights is None else sample.weights, np.flatnonzero(mass)
    x, *means = (
        (np.bincount(bins, weights * np.asarray(each))[filled] / mass[filled]).tolist()
        for each in (running, sample.product(roles.outcome), sample.product(roles.endogenous[0]))
    )
    names = (str(c.study.reduction.outcome), c.terms[0])
    return [
        PlotPoint(term=name, x=at, y=y)
        for name, own in zip(names, means, strict=True)
        for at, y in zip(x, own, strict=True)
    ]
