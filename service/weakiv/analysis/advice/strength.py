"""The tests on which a verdict rests: the papers' own rows, and their small-sample variants."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from weakiv.analysis.advice.value import Strength
from weakiv.analysis.catalogue.estimators import sound_ujive
from weakiv.analysis.catalogue.robust_tests import weight_root
from weakiv.analysis.catalogue.strength import strength_rows
from weakiv.analysis.catalogue.strength_rows import patnaik_rows, tested
from weakiv.analysis.problem import Problem
from weakiv.core import small_sample
from weakiv.core.strength import graded, mikusheva_sun
from weakiv.core.strength.critical_values import NullDistribution, patnaik_critical_value
from weakiv.core.strength.lewis_mertens import LewisMertens
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import WeakInstrumentRow

_STAND_IN = {"mop": "simplified", "ols": "simplified_ols"}
Trial = Callable[[], WeakInstrumentRow | None]


def published_row(
    tests: Iterable[WeakInstrumentRow], estimator: str, tau: float, benchmark: str
) -> WeakInstrumentRow | None:
    """The papers' large-sample test, of all the coefficients. The simplified one stands in for a sharp one."""
    found: dict[str, WeakInstrumentRow] = {}
    for row in tests:
        is_wanted = (row.tau, row.estimator, row.term) == (tau, estimator, None)
        if is_wanted and row.method in ("nagar_bias", "lewis_mertens"):
            found.setdefault(row.benchmark, row)
    return found.get(benchmark) or found.get(_STAND_IN.get(benchmark, benchmark))


def published_test(c: Problem[Options], estimator: str) -> WeakInstrumentRow | None:
    tests = strength_rows(c, "nagar_bias" if c.form.m == 1 else "lewis_mertens")
    return published_row(tests, estimator, c.options.tau, c.options.benchmark)


def small_sample_test(c: Problem[Options], estimator: str) -> WeakInstrumentRow | None:
    """It keeps the published test's bias bound. In a large, even sample it is the published test."""
    form, options = c.form, c.options
    if (row := published_test(c, estimator)) is None or row.bias_bound is None:
        return None
    bound = max(row.bias_bound, graded.least_bound(form.k)) if form.m == 1 else row.bias_bound
    noise, root = small_sample.for_the_verdict(form), weight_root(form, estimator)
    if noise is None and bound == row.bias_bound:
        return row
    is_same_statistic = noise is None or np.array_equal(noise.w, form.w, equal_nan=True)
    noise = noise or small_sample.Noise(form.w, None)
    if form.m > 1 and noise.dof is not None:
        null: NullDistribution = graded.JointNull(LewisMertens(form, options.alpha), noise.dof, bound / options.tau)
    else:
        null = graded.null(noise, root, options.alpha)
    name, statistic = row.statistic_name, row.statistic
    if not is_same_statistic:
        name, statistic = "f_adjusted", graded.statistic(form, noise, root)
    (own,) = patnaik_rows("graded", name, statistic, null, [(estimator, "graded", bound, options.tau)])
    return own.model_copy(update={"dof": noise.dof})


def ujive_test(c: Problem[Options]) -> WeakInstrumentRow:
    """Mikusheva and Sun's, with a higher critical value where instruments or units are few."""
    assert c.form.units is not None
    alpha = c.options.alpha
    critical = mikusheva_sun.graded_critical_value(alpha, c.form.k, c.form.units.effective)
    if critical == mikusheva_sun.critical_value(alpha) and (own := strength_rows(c, "mikusheva_sun")):
        return own[0]
    return tested(
        mikusheva_sun.statistic(c.study.leave_out),
        critical,
        method="graded",
        estimator=sound_ujive(c),
        benchmark="graded",
        tau=mikusheva_sun.TOLERATED_SIZE,
        statistic_name="f_tilde",
    )


def _cannot_tell(row: WeakInstrumentRow, alpha: float) -> bool:
    if row.dof is None or row.bias_bound is None:
        return False
    (if_known,) = patnaik_critical_value(np.array([row.effective_dof]), np.array([row.bias_bound / row.tau]), alpha)
    return graded.cannot_tell(row.dof, would_pass=row.statistic > if_known)


def first_to_pass(c: Problem[Options], trials: Iterable[Trial]) -> Strength:
    found = Strength()
    for trial in trials:
        if (row := c.attempt("the test behind the verdict", trial)) is None:
            continue
        found = Strength((*found.tried, row))
        if row.reject_weak:
            return found
    return replace(found, is_inconclusive=bool(found.tried) and _cannot_tell(found.tried[0], c.options.alpha))
