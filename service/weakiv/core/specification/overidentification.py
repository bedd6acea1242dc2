"""Do the instruments agree? Hansen's (1982) J, which is Sargan's statistic under iid errors."""

from weakiv.core.estimators.cue import least_distance
from weakiv.core.estimators.gmm import efficient_factor, tsls
from weakiv.core.reduced_form import ReducedForm
from weakiv.numerics.linalg import least_squares, solve_lower


def hansen_j(form: ReducedForm) -> float:
    """The two-step GMM objective."""
    white = solve_lower(efficient_factor(form, tsls(form).coefficients), form.r.T)
    return least_squares(white.T) * form.chi_squared_factor


def cue_j(form: ReducedForm) -> float:
    """The least AR statistic, not divided by k. Weak instruments only make it conservative."""
    if form.m > 1:
        form.require("zty", "w.w1", "w.w12")
        return least_distance(form, form.r, form.w)[0]
    return form.circle.least_distance()
