"""A fuzzy regression discontinuity as an IV model: being past the cutoff is the instrument, a polynomial on each side
is among the controls, and the kernel gives the weights."""

from dataclasses import replace

from weakiv.model.expressions import Expression, applied, both, column, number
from weakiv.model.terms import Atom, Specification, Term
from weakiv.schemas.model import Discontinuity


def _distance(design: Discontinuity) -> Expression:
    running = column(design.running)
    return applied("-", running, number(design.cutoff)) if design.cutoff else running


def past_cutoff(design: Discontinuity) -> Term:
    return Term((Atom.of(applied(">=", column(design.running), number(design.cutoff))),))


def polynomials(design: Discontinuity, order: int) -> tuple[Term, ...]:
    """The two terms of that order."""
    power = Term((Atom.of(_distance(design)).to_the(order),))
    return power, power * past_cutoff(design)


def localised(spec: Specification, design: Discontinuity) -> Specification:
    bandwidth, size = design.bandwidth[0], applied("abs", _distance(design))
    share, weights = applied("/", size, number(bandwidth)), spec.weights
    if design.kernel != "uniform":
        kernel = applied("-", number(1), share if design.kernel == "triangular" else applied("^", share, number(2)))
        weights = Atom.of(kernel if weights is None else applied("*", weights.source, kernel))
    within = applied("<=" if design.kernel == "uniform" else "<", size, number(bandwidth))
    own = (term for order in range(1, design.order + 1) for term in polynomials(design, order))
    roles = replace(spec.roles, controls=tuple(dict.fromkeys((*own, *spec.roles.controls))))
    return replace(spec, roles=roles, weights=weights, filter=both(spec.filter, within))
