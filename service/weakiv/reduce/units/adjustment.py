"""HC2 and HC3, and under clusters CR2 (Bell and McCaffrey 2002) and CR3, as in R's sandwich and clubSandwich.

Each residual is multiplied by a power of I - H, where H is the hat matrix of its own regression: the first
stage's for W, the second stage's for standard errors, and OLS's for OLS.
"""

import numpy as np

from weakiv.numerics.linalg import Array
from weakiv.reduce.covariance.scores import KnownProducts, Scores
from weakiv.reduce.design.matrix import Design
from weakiv.reduce.units.hat import adjusted

POWERS = {"hc2": 0.5, "hc3": 1.0}


def adjusted_scores(
    design: Design, units: Array | None, scores: Scores, controls: Array, first_stage: Array, power: float
) -> KnownProducts:
    """`first_stage` is Z'X."""
    residuals, variables = design.transformed(scores.residuals), design.transformed(scores.variables)
    fitted = np.linalg.qr(first_stage.T).Q.T @ scores.instruments

    def adjust(values: Array, regressors: Array) -> Array:
        return adjusted(design, units, np.concatenate((controls, regressors)), values, power)

    plain = variables[:-1] * adjust(variables[-1:], scores.variables[:-1])
    if len(scores.lee):
        fit, noise, (u,), (misfit,) = np.split(design.transformed(scores.lee), (len(fitted), -2, -1))
        plain = np.vstack((plain, fit * adjust(u[None], fitted) + adjust(noise, scores.instruments) * misfit))
    groups = [adjust(residuals, scores.instruments), adjust(variables, fitted), plain]
    return KnownProducts(scores.instruments, groups, scores.is_stable)
