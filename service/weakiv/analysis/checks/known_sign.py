"""The `known_sign` result."""

import math

from weakiv.analysis.designs.design import Design
from weakiv.core.checks import known_sign as laws
from weakiv.core.estimators.gmm import tsls
from weakiv.core.small_sample import Noise
from weakiv.labels import finite, percent
from weakiv.notes import warning
from weakiv.numerics.distributions import t_quantile
from weakiv.schemas.checks import KnownSign
from weakiv.schemas.rows import Interval


def known_sign(design: Design) -> KnownSign:
    question, alpha, test = design.question(), design.options.alpha, design.advice.strength.test
    form = question.problem.form
    form.require("zty", "w.w1", "w.w12")
    noise = question.choice.noise(question.problem) or Noise(form.w, form.sampling.test_dof())
    side = (design.options.first_stage_sign or 1) * float(form.r[1, 0] * form.basis[0, 0])
    f = test.statistic if test else float(form.r[1, 0] ** 2 / noise.w[1, 1, 0, 0])
    least = max(math.copysign(math.sqrt(f), side) - t_quantile(2 * alpha, noise.dof), 0)
    trusted = laws.tolerable_endogeneity(alpha, alpha)
    lower, upper = laws.effects_within(form, trusted)
    if side < 0:
        message = "The estimated first stage has the wrong sign. Check the instrument's coding, and do not report 2SLS."
        design.record.notes.append(warning("wrong_first_stage_sign", message))
    return KnownSign(
        agrees=side > 0,
        median_bias=laws.median_bias(least) if least >= laws.LEAST_STRENGTH else None,
        endogeneity=laws.endogeneity(form, float(tsls(form).coefficients[0])),
        trusted_endogeneity=trusted,
        trusted_effects=Interval(lower=finite(lower), upper=finite(upper)),
        tolerable_endogeneity=laws.tolerable_endogeneity(alpha, 2 * alpha, math.floor(10 * least) / 10),
    )


def in_words(found: KnownSign) -> str:
    if not found.agrees:
        return "The first stage has the wrong sign."
    if found.median_bias is None:
        return "The first stage has the expected sign, though it is too weak for that to bound 2SLS's bias."
    share = percent(max(math.ceil(100 * found.median_bias), 1) / 100)
    return f"The first stage has the expected sign, which keeps 2SLS's median bias under {share} of OLS's."
