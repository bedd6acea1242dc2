"""The `known_sign` result."""

import math

from weakiv.analysis.context import Context
from weakiv.core.checks import known_sign as laws
from weakiv.core.estimators.gmm import tsls
from weakiv.labels import finite, number, percent
from weakiv.notes import warning
from weakiv.numerics.distributions import t_quantile
from weakiv.schemas.checks import KnownSign
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import Interval


def known_sign(c: Context[Options], sign: int) -> KnownSign:
    form, alpha = c.form, c.options.alpha
    form.require("zty", "w.w1", "w.w12")
    side = sign * float(form.r[1, 0] * form.basis[0, 0])
    f = min((row.statistic for row in c.deciding), default=float(form.r[1, 0] ** 2 / form.w[1, 1, 0, 0]))
    least = max(math.copysign(math.sqrt(f), side) - t_quantile(2 * alpha, form.sampling.test_dof()), 0)
    trusted = laws.tolerable_endogeneity(alpha, alpha)
    lower, upper = laws.effects_within(form, trusted)
    if side < 0:
        message = "The estimated first stage has the wrong sign. Check the instrument's coding, and do not report 2SLS."
        c.notes.append(warning("wrong_first_stage_sign", message))
    return KnownSign(
        agrees=side > 0,
        median_bias=laws.median_bias(least) if least >= laws.LEAST_STRENGTH else None,
        endogeneity=laws.endogeneity(form, float(tsls(form).coefficients[0])),
        trusted_endogeneity=trusted,
        trusted_effects=Interval(lower=finite(lower), upper=finite(upper)),
        tolerable_endogeneity=laws.tolerable_endogeneity(alpha, 2 * alpha, math.floor(10 * least) / 10),
    )


def in_words(found: KnownSign, is_small_sample: bool) -> str:
    if not found.agrees:
        return "The first stage has the wrong sign."
    bias = "though it is too weak for that to bound 2SLS's bias"
    if found.median_bias is not None:
        bias = (
            f"which keeps 2SLS's median bias under {percent(max(math.ceil(100 * found.median_bias), 1) / 100)} of OLS's"
        )
    opening, (lower, upper) = (
        f"The first stage has the expected sign, {bias}.",
        (found.trusted_effects.lower, found.trusted_effects.upper),
    )
    if is_small_sample or lower is None or upper is None:
        return opening
    return (
        f"{opening} The usual t interval can be trusted if endogeneity is under {found.trusted_endogeneity:.2f}, that "
        f"is, if you know the effect to lie between {number(lower)} and {number(upper)}."
    )
