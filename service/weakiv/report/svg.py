"""Just enough SVG for the plots: elements whose text is always escaped, and axes with round ticks.

Appearance comes from classes in the stylesheet, so the plots need no inline style and fit a strict policy.
"""

import math
from dataclasses import dataclass

from markupsafe import Markup, escape

from weakiv.errors import visible

WIDTH = 680


class Drawing:
    def __init__(self, height: float, description: str) -> None:
        self.height, self._description = height, description
        self._parts: list[str] = []

    def _add(self, tag: str, classes: str, content: str = "", **attributes: float | str) -> None:
        pairs = (f' {k}="{escape(v) if isinstance(v, str) else round(v, 1)}"' for k, v in attributes.items())
        self._parts.append(f'<{tag} class="{classes}"{"".join(pairs)}>{escape(visible(content))}</{tag}>')

    def line(self, x1: float, y1: float, x2: float, y2: float, classes: str) -> None:
        self._add("line", classes, x1=x1, y1=y1, x2=x2, y2=y2)

    def box(self, x1: float, x2: float, y: float, height: float, classes: str) -> None:
        self._add("rect", classes, x=min(x1, x2), y=y, width=max(abs(x2 - x1), 1), height=height)

    def dot(self, x: float, y: float, radius: float, classes: str) -> None:
        self._add("circle", classes, cx=x, cy=y, r=radius)

    def path(self, points: list[tuple[float, float]], classes: str, closed: bool = False) -> None:
        self._add("polygon" if closed else "polyline", classes, points=" ".join(f"{x:.1f},{y:.1f}" for x, y in points))

    def text(self, x: float, y: float, content: str, classes: str) -> None:
        self._add("text", classes, content, x=x, y=y)

    def axis(self, scale: "Scale", top: float, y: float, title: str, whole_numbers: bool = False) -> None:
        for value, label in (tick for tick in scale.ticks() if not (whole_numbers and tick[0] % 1)):
            self.line(scale(value), top, scale(value), y + 4, "grid")
            self.text(scale(value), y + 18, label, "middle soft")
        self.line(scale.start, y, scale.end, y, "rule")
        self.text((scale.start + scale.end) / 2, y + 36, title, "middle")

    def side_axis(self, scale: "Scale", left: float, right: float, title: str) -> None:
        for value, label in scale.ticks():
            self.line(left, scale(value), right, scale(value), "grid")
            self.text(left - 6, scale(value) + 4, label, "end soft")
        self.text(left, scale.end - 10, title, "start")

    def markup(self) -> Markup:
        label = escape(visible(self._description))
        opening = f'<svg viewBox="0 0 {WIDTH} {self.height:.0f}" role="img" aria-label="{label}">'
        return Markup(opening + "".join(self._parts) + "</svg>")


@dataclass(frozen=True)
class Scale:
    """Takes values from `low` to `high` to positions from `start` to `end`; others go to the nearer edge."""

    low: float
    high: float
    start: float
    end: float
    logarithmic: bool = False

    @classmethod
    def around(cls, values: list[float], start: float, end: float) -> "Scale":
        margin = 0.08 * (max(values) - min(values) or abs(values[0]) or 1)
        return cls(min(values) - margin, max(values) + margin, start, end)

    def __call__(self, value: float) -> float:
        warp = math.log if self.logarithmic else float
        span = warp(self.high) - warp(self.low)
        share = (warp(min(max(value, self.low), self.high)) - warp(self.low)) / span if span else 0.5
        return self.start + share * (self.end - self.start)

    def ticks(self) -> list[tuple[float, str]]:
        if self.logarithmic:
            first, last = math.floor(math.log10(self.low)), math.ceil(math.log10(self.high))
            powers = range(first, last + 1, 1 + (last - first) // 8)
            values = [digit * 10.0**power for power in powers for digit in ((1, 2, 5) if last - first < 5 else (1,))]
            return [(value, f"{value:,g}") for value in values if self.low <= value <= self.high]
        size = max(abs(self.low), abs(self.high))
        rough = (self.high - self.low) / (7 if size < 1e4 * (self.high - self.low) else 3)
        if not rough > 1e-14 * size:
            return []
        step = next(s for digit in (1, 2, 5, 10) if (s := digit * 10.0 ** math.floor(math.log10(rough))) >= rough)
        digits = max(6, 2 + math.ceil(math.log10(size / step)))
        multiples = range(math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9) + 1)
        return [(i * step, f"{i * step:,.{min(digits, 15)}g}") for i in multiples]
