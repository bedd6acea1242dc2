"""The tests on which the verdict rests: the papers' own rows, or `graded` ones where the design calls for others."""

from functools import partial

import numpy as np

from weakiv.analysis.catalogue.estimators import sound_ujive
from weakiv.analysis.catalogue.strength import patnaik_rows
from weakiv.analysis.context import Context
from weakiv.core.strength import mikusheva_sun
from weakiv.core.strength.critical_values import Patnaik
from weakiv.core.strength.graded import Grade, grade, least_bound
from weakiv.core.strength.small_sample import weakest_noise
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import WeakInstrumentRow

_STAND_IN = {"mop": "simplified", "ols": "simplified_ols"}


def published(
    tests: list[WeakInstrumentRow], estimator: str, tau: float, benchmark: str, term: str | None = None
) -> WeakInstrumentRow | None:
    """The papers' large-sample test. The simplified one stands in for a sharp one."""
    found: dict[str, WeakInstrumentRow] = {}
    for row in tests:
        if (row.tau, row.estimator, row.term) == (tau, estimator, term) and row.method in (
            "nagar_bias",
            "lewis_mertens",
        ):
            found.setdefault(row.benchmark, row)
    return found.get(benchmark) or found.get(_STAND_IN.get(benchmark, benchmark))


def _graded(c: Context[Options], tests: list[WeakInstrumentRow], by: Grade, estimator: str) -> list[WeakInstrumentRow]:
    form, options = c.form, c.options
    if (row := published(tests, estimator, options.tau, options.benchmark)) is None or row.bias_bound is None:
        return []
    simplified = published(tests, estimator, options.tau, _STAND_IN.get(options.benchmark, "simplified"))
    bound = max(row.bias_bound, least_bound(form.k) * (form.m == 1))
    bound = by.bound(bound, max((simplified and simplified.bias_bound) or 1, 1))
    discount = by.discount * (by.weight_discount if estimator == "gmmf" else 1)
    if not discount:
        return []
    if same := [each for each in (row, simplified) if each and (bound, discount, by.dof) == (each.bias_bound, 1, None)]:
        return same[:1]
    noise = np.ones(form.k) if estimator == "gmmf" else weakest_noise(form)
    null = by.null(noise, options.alpha) or Patnaik(noise, options.alpha)
    name = row.statistic_name if discount == 1 else "f_adjusted"
    return patnaik_rows("graded", name, row.statistic * discount, null, [(estimator, "graded", bound, options.tau)])


def _for_ujive(c: Context[Options], tests: list[WeakInstrumentRow]) -> list[WeakInstrumentRow]:
    assert c.form.units is not None
    statistic = mikusheva_sun.statistic(c.study.leave_out)
    critical = mikusheva_sun.graded_critical_value(c.options.alpha, c.form.k, c.form.units.effective)
    return [row for row in tests if (row.method, row.critical_value) == ("mikusheva_sun", critical)] or [
        WeakInstrumentRow(
            method="graded",
            estimator=sound_ujive(c),
            benchmark="graded",
            tau=mikusheva_sun.TOLERATED_SIZE,
            statistic_name="f_tilde",
            statistic=statistic,
            critical_value=critical,
            reject_weak=statistic > critical,
        )
    ]


def deciding_rows(c: Context[Options], tests: list[WeakInstrumentRow]) -> list[WeakInstrumentRow]:
    """For 2SLS, GMMf and UJIVE in turn, until one passes. Each estimates an average of the effects; LIML need not."""
    if c.form.units is not None and c.form.units.lone:
        return []
    what, steps = "the test behind the verdict", []
    if not c.has_many_instruments and (by := c.attempt(what, partial(grade, c.form))):
        has_own_weight = (c.form.k > 1 and not (c.form.sampling.iid or c.study.is_part)) or "ztz" in c.form.missing
        steps = [partial(_graded, c, tests, by, name) for name in ("tsls", "gmmf")[: 1 + has_own_weight]]
    rows: list[WeakInstrumentRow] = []
    for step in (*steps, *[partial(_for_ujive, c, tests)] * c.study.serves_ujive):
        rows += c.attempt(what, step) or ()
        if rows and rows[-1].reject_weak:
            break
    return rows
