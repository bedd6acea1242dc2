"""The continuously updated estimator: the global minimum of g(b)' S(b)⁻¹ g(b)."""

import numpy as np

from weakiv.core.estimators.gmm import efficient_covariance, efficient_root, require_identified, tsls
from weakiv.core.reduced_form import Estimate, ReducedForm, Unavailable, require_resolvable
from weakiv.numerics import sphere
from weakiv.numerics.circle import Circle, directions
from weakiv.numerics.linalg import Array, block_traces, correlation, is_singular, recombine, whitener


def _certify(r: Array, w: Array, value: float, a: Array) -> Array:
    """With one regressor, search the exact level set just under a minimum for a lower valley."""
    circle = Circle.of(r, w)
    while value > 1e-12:
        ends = np.sort(circle.level_angles(value * (1 - 1e-8)).real)
        middles = (ends + np.append(ends[1:], ends[:1] + np.pi)) / 2
        distances = circle.distance(middles)
        if not len(middles) or distances.min() >= value * (1 - 1e-8):
            break
        start = directions(middles[[distances.argmin()]]) @ circle.standardiser
        values, found = sphere.descend(r, w, np.eye(2)[None], start / np.linalg.norm(start))
        value, a = float(values[0]), found[0]
    return a


def least_distance(form: ReducedForm, r: Array, w: Array) -> tuple[float, Array, float]:
    """The minimum, the combination of the variables that attains it, and the scale of that one's first entry."""
    _ = form.first_stage_factors
    traces = block_traces(w) / form.k
    if is_singular(correlation(traces)):
        raise form.singular("the joint covariance W", form.k * (form.m + 1))
    white = whitener(traces)
    r, w = white @ r, recombine(w, white)
    require_resolvable(r)
    values, found = sphere.minimise(r, w, np.eye(form.m + 1)[None])
    a = _certify(r, w, float(values[0]), found[0]) if form.m == 1 else found[0]
    return float(values[0]), a @ white, float(white[0, 0])


def cue(form: ReducedForm) -> Estimate:
    if form.k == form.m:
        return tsls(form)
    form.require("zty", "w.w1", "w.w12")
    require_identified(form)
    w, centre = (form.structural.w, form.structural.centre) if form.structural else (form.w, np.zeros(form.m))
    r = np.vstack((form.r[0] - centre @ form.r[1:], form.r[1:]))
    _, a, unit = least_distance(form, r, w)
    if abs(a[0]) < 1e-12 * unit:
        raise Unavailable("not_identified", "its objective is least at an infinite coefficient")
    b = centre - a[1:] / a[0]
    return Estimate(b, efficient_covariance(form, efficient_root(form, b)))
