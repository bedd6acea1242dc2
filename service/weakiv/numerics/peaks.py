"""The global maxima of periodic functions, found together so that each round is one call."""

import math
from collections.abc import Callable, Generator

Rows = list[list[float]]

_ZOOM, _MOST_PEAKS, _CLOSE = 8, 8, 2e-4


def _parabola(left: float, middle: float, right: float) -> tuple[float, float]:
    """The vertex, in steps from the middle point, and its height."""
    bend = 2 * middle - left - right
    shift = (right - left) / (2 * bend) if bend > 1e-14 * middle else 0.0
    return shift, max(left, right, middle + bend * shift * shift / 2)


def _search(sharpness: float) -> Generator[list[float], list[float], float]:
    """No peak is sharper than cos(sharpness θ). So a point that is lower than the best by more than such a
    peak can fall in half a step is not beside the maximum. Zoom in on the others, then fit parabolas."""
    cells = 2 * round(5 + 2.5 * sharpness)
    step = math.pi / cells
    values = yield [i * step for i in range(cells)]
    least = max(values) * math.cos(sharpness * step / 2)
    kept = [i for i in sorted(range(cells), key=values.__getitem__)[-_MOST_PEAKS:] if values[i] >= least]
    step /= _ZOOM
    fine = sorted({_ZOOM * i + j for i in kept for j in range(-_ZOOM // 2 - 1, _ZOOM // 2 + 2)})
    height = dict(zip(fine, (yield [i * step for i in fine]), strict=True))
    tops = [
        (i + _parabola(height[i - 1], height[i], height[i + 1])[0]) * step
        for i in fine
        if height.get(i - 1, math.inf) <= height[i] >= height.get(i + 1, math.inf)
    ]
    best, close = max(height.values()), _CLOSE
    for _ in range(6):
        if not tops:
            break
        values = yield [top + offset for top in tops for offset in (-close, 0, close)]
        unsettled = []
        for i, top in enumerate(tops):
            left, middle, right = values[3 * i : 3 * i + 3]
            shift, peak = _parabola(left, middle, right)
            # A parabola is trusted among its own points, and where it is flat enough to be the whole story.
            if abs(shift) < 1.5 and 2 * middle - left - right < 1e-6 * middle:
                best = max(best, peak)
            else:
                best = max(best, left, middle, right)
                unsettled.append(top + shift * close)
        tops, close = unsettled, close / 4
    return best


def maxima(functions: Callable[[Rows], Rows], count: int, sharpness: float) -> list[float]:
    """Of `count` positive functions of period π, which are evaluated together, each at its own row of angles."""
    searches, found = [_search(sharpness) for _ in range(count)], [0.0] * count
    asked = [next(search) for search in searches]
    while any(asked):
        for i, values in enumerate(functions(asked)):
            if not math.isfinite(sum(values)):
                raise FloatingPointError("the function is not finite")
            try:
                asked[i] = values and searches[i].send(values)
            except StopIteration as finished:
                asked[i], found[i] = [], finished.value
    return found
