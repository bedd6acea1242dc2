"""What methods cost, in arithmetic operations and bytes. The figures are measured, and need only be right to a
factor of three: they choose a request's queue, and refuse hopeless work before it starts."""

from typing import NamedTuple

from weakiv.limits import Budget
from weakiv.reduce.units.diagnosis import FLIPPED

MILLISECOND = 1e7

_EIGENPROBLEM, _SMALL_MATRIX = 10, 700
"""Operations to a cubed and a squared dimension."""
_IN_EVERY_ANALYSIS = 70
"""Eigenproblems: the bias bounds take most, and the AR and CLR sets the rest."""
_DRAW, _DRAW_PER_PAIR = 1500, 8


class Cost(NamedTuple):
    work: float
    memory: float = 0.0
    cure: str = "Leave it out."

    def charge(self, budget: Budget, what: str) -> None:
        budget.spend(what, self.cure, self.work, self.memory)


def eigenproblems(count: float, size: int) -> float:
    return count * (_EIGENPROBLEM * size**3 + _SMALL_MATRIX * size**2)


def draws(count: float, k: int) -> float:
    """Of 2SLS on simulated moments. Other estimators state their multiple of it."""
    return count * (_DRAW + _DRAW_PER_PAIR * k**2)


def analysis(k: int, m: int, is_spare: bool) -> Cost:
    """Each further regressor has a problem of its own, and the joint tests take eigenproblems of all the moments."""
    cure = "Use fewer instruments, or fewer requests in a batch."
    several = 0 if m == 1 else 20 * m * MILLISECOND + eigenproblems(2, k * (m + 1))
    return Cost(4 * MILLISECOND + eigenproblems(3 if is_spare else _IN_EVERY_ANALYSIS, k) + several, cure=cure)


def sphere_searches(count: float, k: int, m: int) -> float:
    """Minimisations of the AR statistic over m coefficients, each from many starts."""
    return count * m**2 * (MILLISECOND + eigenproblems(30, k))


def sharp_bound(k: int, m: int) -> Cost:
    """Lewis and Mertens' search takes about 600 m² steps for each benchmark, each of some products of m²k²."""
    work = 10 * MILLISECOND + 1200 * m**2 * (1e5 + 4 * (m * k) ** 2 + 10 * m**3)
    return Cost(work, 4000 * m * k * (4 * m + k), "Use fewer regressors.")


def simulated_critical_values(count: int, k: int) -> Cost:
    return Cost(count * (MILLISECOND / 100 + 300 * k), 800 * count, "Use fewer draws.")


def grouped_replications(count: int, groups: int) -> Cost:
    return Cost(count * MILLISECOND * (0.06 + 0.0005 * groups), 400 * count, "Use fewer draws.")


def sign_flips(count: int, moments: int) -> Cost:
    terms = FLIPPED + moments
    return Cost(count * terms * (20 + moments) + eigenproblems(1, moments), 24 * count * terms, "Use fewer draws.")
