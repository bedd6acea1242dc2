"""The `region` table: where two coefficients together pass the AR test, by the wild bootstrap in a small sample."""

import numpy as np

from weakiv.analysis.catalogue import costs
from weakiv.analysis.problem import Problem
from weakiv.analysis.results.inference import plot_window
from weakiv.numerics.distributions import f_tail
from weakiv.numerics.linalg import Array, contract, in_batches, solve_vectors
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import EstimateRow, InferenceRow, RegionSlice

SLICES, _STEPS = 70, 140


def _p_values(c: Problem[Options], b: Array) -> Array:
    form = c.form
    if form.is_small_sample and c.has_flips:
        found = c.wild_patterns
        return found.p_values(np.linalg.solve(found.white.T, np.vstack((np.ones(len(b)), (found.centre - b).T))).T)
    form.require("zty", "w.w1", "w.w12")

    def distance(a: Array) -> Array:
        return np.vecdot(a @ form.r, solve_vectors(contract(form.w, a), a @ form.r))

    scale, dof = form.sampling.wald_law(form.k)
    return f_tail(scale * in_batches(distance, np.insert(-b, 0, 1, axis=1), form.k**2) / form.k, form.k, dof)


def _slices(c: Problem[Options], sets: list[InferenceRow], estimates: list[EstimateRow]) -> list[RegionSlice]:
    costs.Cost(costs.eigenproblems(SLICES * _STEPS / 30, c.form.k)).charge(c.budget, "the joint region")
    first, second = (
        np.linspace(*plot_window(t, sets, estimates), n) for t, n in zip(c.terms, (SLICES, _STEPS), strict=True)
    )
    grid = np.stack(np.meshgrid(first, second, indexing="ij"), axis=2)
    inside = (_p_values(c, grid.reshape(-1, 2)) > c.options.alpha).reshape(SLICES, _STEPS)
    columns, edges = np.nonzero(np.diff(inside, axis=1, prepend=False, append=False))
    return [
        RegionSlice(beta=first[i], lower=second[start], upper=second[stop - 1])
        for i, start, stop in zip(columns[::2], edges[::2], edges[1::2], strict=True)
    ]


def region_rows(c: Problem[Options], sets: list[InferenceRow], estimates: list[EstimateRow]) -> list[RegionSlice]:
    return c.attempt("the joint region", lambda: _slices(c, sets, estimates)) or [] if sets else []
