"""Bracketed root finding that advances many brackets with each call of a vectorised function."""

from collections.abc import Callable, Generator, Iterable

import numpy as np

from weakiv.numerics.linalg import Array

Bracket = tuple[float, float, float, float]
"""Two points and the function's values there: one is positive and the other is not."""


def _chandrupatla(bracket: Bracket, tolerance: float) -> Generator[float, float, float]:
    """Yield points to evaluate: by inverse quadratic interpolation where it is safe, else bisection."""
    a, b, fa, fb = bracket
    step = fa / (fa - fb)
    while abs(b - a) > tolerance and fa != 0:
        least = max(0.5 * tolerance / abs(b - a), 1e-12)
        x = a + min(max(step, least), 1 - least) * (b - a)
        if x in (a, b):
            break
        fx = yield x
        if (fx > 0) == (fa > 0):
            c, fc = a, fa
        else:
            c, fc, b, fb = b, fb, a, fa
        a, fa = x, fx
        xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
        step = 0.5
        if phi * phi < xi and (1 - phi) * (1 - phi) < 1 - xi:
            step = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
    return a + fa / (fa - fb) * (b - a)


def find_roots(function: Callable[[Array], Array], brackets: Iterable[Bracket], tolerance: float) -> list[float]:
    """One root in each bracket. The last step is a secant, so a smooth root beats the tolerance."""
    searches = [_chandrupatla(bracket, tolerance) for bracket in brackets]
    roots = [0.0] * len(searches)
    values: dict[int, float | None] = dict.fromkeys(range(len(searches)))
    while True:
        points = {}
        for index, value in values.items():
            try:
                points[index] = next(searches[index]) if value is None else searches[index].send(value)
            except StopIteration as finished:
                roots[index] = finished.value
        if not points:
            return roots
        values = dict(zip(points, function(np.array(list(points.values()))).tolist(), strict=True))


def find_root(function: Callable[[float], float], low: float, high: float, tolerance: float) -> float:
    search = _chandrupatla((low, high, function(low), function(high)), tolerance)
    try:
        point = next(search)
        while True:
            point = search.send(function(point))
    except StopIteration as finished:
        return float(finished.value)
