"""The rows that each robust test gives, and what they cost."""

import math
from collections.abc import Callable
from typing import NamedTuple

from weakiv.analysis.catalogue import costs
from weakiv.analysis.catalogue.estimators import ESTIMATORS, chosen_estimators
from weakiv.analysis.problem import Problem
from weakiv.core.inference import (
    conditional_score,
    conditional_wald,
    flips,
    profile,
)
from weakiv.notes import info
from weakiv.numerics import compass
from weakiv.schemas.requests import Options

CURVE_POINTS = 161
_ALWAYS_PROJECTED = 8
_SET_POINTS = 100
"""About how many values of b a simulated test is run at to find its set."""


class Case(NamedTuple):
    """One row of a method. With no regressor it is the joint test of them all."""

    regressor: int | None = 0
    estimator: str | None = None
    """Named in the row."""
    weight: str = "tsls"
    """The estimator whose average of the effects `conditional_score` is about."""


def alone_or_jointly(c: Problem[Options]) -> list[Case]:
    return [Case(0 if c.form.m == 1 else None)]


def each_of_several(c: Problem[Options]) -> list[Case]:
    return [Case(j) for j in range(c.form.m)] if c.form.m > 1 else []


def each_or_the_one(c: Problem[Options]) -> list[Case]:
    return [Case(j) for j in range(c.form.m)]


def wald_cases(c: Problem[Options]) -> list[Case]:
    if c.form.k == 1 or c.form.m > 1:
        return [Case(0, "tsls")]
    named = [name for name in chosen_estimators(c) if name in ESTIMATORS and ESTIMATORS[name].has_conditional_wald]
    if not named:
        message = "No estimator named has a conditional Wald test, so that of 2SLS is given."
        c.notes.append(info("wald_estimator", message))
    return [Case(0, name) for name in named or ["tsls"]]


def each_if_affordable(c: Problem[Options], label: str, cost: Callable[..., costs.Cost]) -> list[Case]:
    """Unasked, searches are left out where they are slow."""
    if c.options.inference is None and c.form.m > 1:
        work = c.form.m * cost(c, Case()).work / (1 + 2 * c.options.curves)
        if not c.affords(f"the {label} set of each", work):
            return []
    return each_of_several(c)


def projection_cases(c: Problem[Options]) -> list[Case]:
    if c.form.sampling.iid:
        return []
    if c.form.m <= _ALWAYS_PROJECTED:
        return each_of_several(c)
    return each_if_affordable(c, "projected AR", lambda *_: costs.Cost(math.inf))


def wald_cost(c: Problem[Options], case: Case) -> costs.Cost:
    if c.form.k == 1:
        return costs.Cost(0)
    count, points = c.options.draws or conditional_wald.DEFAULT_DRAWS, _SET_POINTS + CURVE_POINTS * c.options.curves
    work = costs.draws(points * count * ESTIMATORS[str(case.estimator)].draw_cost, c.form.k)
    loading_sobol = 2000 * costs.MILLISECOND
    return costs.Cost(loading_sobol + work, 200 * count * c.form.k, "Use fewer draws or estimators.")


def profile_cost(c: Problem[Options], _: Case) -> costs.Cost:
    work = costs.sphere_searches(10 * (1 + c.options.curves), c.form.k, c.form.m)
    return costs.Cost(work, cure="Set `options.inference` to an empty list.")


def wild_cost(c: Problem[Options], case: Case) -> costs.Cost:
    form, count = c.form, c.options.draws or flips.DEFAULT_DRAWS
    cost = costs.sign_flips(count, form.k * (form.m + 1))
    if form.m == 1 or case.regressor is None:
        return cost
    return cost._replace(work=cost.work + _searches(c) * count * (80 + (form.m + 1) ** 2))


def score_cost(c: Problem[Options], _: Case) -> costs.Cost:
    count, k = c.options.draws or 4 * conditional_score.DEFAULT_DRAWS, c.form.k
    work = (40 + CURVE_POINTS * c.options.curves) * (count * k * (30 + k) + 2 * k**3)
    return costs.Cost(work, 100 * max(count * k, conditional_score.FINE_CELLS), "Use fewer draws.")


def _searches(c: Problem[Options]) -> int:
    """Evaluations of a statistic, to find the set for one coefficient among several."""
    return (profile.NODES + CURVE_POINTS * c.options.curves) * compass.evaluations(c.form.m)


def refined_cost(c: Problem[Options], _: Case) -> costs.Cost:
    k, m = c.form.k, c.form.m
    return costs.Cost(_searches(c) * (2e4 + 300 * k**2 + 2 * (k * (m + 1)) ** 2 + k**3) if m > 1 else 0)
