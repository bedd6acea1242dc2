"""The plots of one quantity against another."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from weakiv.analysis.catalogue import NAMES
from weakiv.analysis.results.inference import plot_window
from weakiv.analysis.results.region import SLICES
from weakiv.errors import visible
from weakiv.labels import percent
from weakiv.report.plots import Figure
from weakiv.report.response import Point
from weakiv.report.svg import WIDTH, Drawing, Scale
from weakiv.schemas.responses import Analysis
from weakiv.schemas.rows import EstimateRow, Interval

LEFT, RIGHT, TOP, FLOOR = 70, WIDTH - 24, 26, 250
_NAMED, _MOST_UNITS = 3, 30


def influence(analysis: Analysis) -> list[Figure]:
    term, f = analysis.first_stage[0].term, analysis.first_stage[0].f_effective
    name = "ivw" if analysis.sample.two_sample else "tsls"
    whole = next((row.estimate for row in analysis.estimates if (row.estimator, row.term) == (name, term)), None)
    points = [
        (row.estimate, row.f_effective, row.unit)
        for row in analysis.influence
        if row.term == term and row.estimate is not None and row.f_effective is not None
    ][:_MOST_UNITS]
    if not points or whole is None or f is None:
        return []
    x = Scale.around([whole, *(b for b, _, _ in points)], LEFT, RIGHT)
    y = Scale.around([f, *(value for _, value, _ in points)], FLOOR, TOP)
    drawing = Drawing(FLOOR + 44, f"The {NAMES[name]} estimate and the effective F without each influential unit")
    drawing.axis(x, TOP, FLOOR, f"{NAMES[name]} estimate for {visible(term, 60)}")
    drawing.side_axis(y, LEFT, RIGHT, "effective F")
    for i, (b, value, unit) in enumerate(points):
        drawing.line(x(whole), y(f), x(b), y(value), "rule")
        drawing.dot(x(b), y(value), 4, "bar colour0")
        if i < _NAMED:
            side = "start" if x(b) < (LEFT + RIGHT) / 2 else "end"
            drawing.text(x(b), y(value) + (16 if value < f else -9), visible(unit, 40), f"{side} halo")
    drawing.dot(x(whole), y(f), 6, "estimate")
    caption = (
        "The ring is the whole sample. Each dot is the sample without one of the units that move the estimate most."
    )
    return [Figure(drawing.markup(), caption)]


def region(analysis: Analysis) -> list[Figure]:
    if not analysis.region:
        return []
    terms, advice = [row.term for row in analysis.first_stage], analysis.recommendation
    sets = [row for row in analysis.inference if row.method == advice.inference]
    first, second = (plot_window(term, sets, analysis.estimates) for term in terms)
    x, y, half = Scale(*first, LEFT, RIGHT), Scale(*second, FLOOR, TOP), (first[1] - first[0]) / (SLICES - 1) / 1.9
    drawing = Drawing(FLOOR + 44, "The joint Anderson-Rubin region")
    drawing.axis(x, TOP, FLOOR, f"coefficient on {visible(terms[0], 60)}")
    drawing.side_axis(y, LEFT, RIGHT, f"coefficient on {visible(terms[1], 60)}")
    for each in analysis.region:
        drawing.box(
            x(each.beta - half), x(each.beta + half), y(each.upper), y(each.lower) - y(each.upper) + 1, "region"
        )
    if estimates := [row.estimate for row in analysis.estimates if row.estimator == "tsls"]:
        drawing.dot(x(estimates[0]), y(estimates[1]), 4.5, "estimate")
    caption = (
        f"The pairs that the joint Anderson-Rubin test keeps at {percent(1 - analysis.settings.alpha)}. The ring is "
        "2SLS. Where the region meets the edge, it goes on."
    )
    return [Figure(drawing.markup(), caption)]


class Step(NamedTuple):
    time: float
    estimate: float
    intervals: list[Interval] | None
    is_strong: bool


def _path(steps: list[Step], wald: list[float], description: str, labels: tuple[str, str]) -> Figure:
    """`wald` are values that the plot must show."""
    times, reach = [step.time for step in steps], 2 * (max(wald) - min(wald))
    ends = [end for step in steps for piece in step.intervals or () for end in (piece.lower, piece.upper)]
    shown = [end for end in ends if end is not None and min(wald) - reach < end < max(wald) + reach]
    half = min(b - a for a, b in pairwise(sorted(set(times)))) / 2 if len(set(times)) > 1 else 0.5
    x, y = Scale(min(times) - half, max(times) + half, LEFT, RIGHT), Scale.around([0, *wald, *shown], FLOOR, TOP)
    drawing = Drawing(FLOOR + 44, description)
    for step in steps:
        for piece in step.intervals or ():
            top = TOP if piece.upper is None else y(piece.upper)
            bottom = FLOOR if piece.lower is None else y(piece.lower)
            drawing.box(x(step.time - 0.96 * half), x(step.time + 0.96 * half), top, bottom - top, "region")
    drawing.axis(x, FLOOR, FLOOR, labels[0], whole_numbers=True)
    drawing.side_axis(y, LEFT, RIGHT, labels[1])
    drawing.line(LEFT, y(0), RIGHT, y(0), "level")
    drawing.path([(x(step.time), y(step.estimate)) for step in steps], "curve colour0")
    for step in steps:
        drawing.dot(x(step.time), y(step.estimate), 4, "bar colour0" if step.is_strong else "estimate")
    caption = (
        "The bands are the robust sets; one that meets the edge goes on. A full dot is an estimate whose instruments "
        "are strong, and a ring one whose are not."
    )
    return Figure(drawing.markup(), caption)


def _wald_ends(rows: list[EstimateRow]) -> list[float]:
    return [end for row in rows for end in (row.conf_low, row.estimate, row.conf_high) if end is not None]


def impulse_response(points: list[Point]) -> Figure:
    steps = [
        Step(
            p.horizon,
            p.estimate.estimate,
            p.robust_set.intervals if p.robust_set else None,
            p.analysis.recommendation.verdict == "strong",
        )
        for p in points
    ]
    description = "The estimate and its robust set at each horizon"
    return _path(steps, _wald_ends([p.estimate for p in points]), description, ("horizon", "response"))


def event_study(analysis: Analysis) -> list[Figure]:
    weak = {each.term for each in analysis.recommendation.estimates if each.verdict != "strong"}
    rows = analysis.event_study
    steps = [
        Step(row.period, row.estimate, row.intervals, row.term not in weak) for row in rows if row.estimate is not None
    ]
    if len(steps) < 2:
        return []
    wald = [
        0.0,
        *(step.estimate for step in steps),
        *_wald_ends([r for r in analysis.estimates if r.estimator == "tsls"]),
    ]
    figure = _path(steps, wald, "The estimate and its robust set in each period", ("period", "effect"))
    return [replace(figure, caption=f"{figure.caption} The period without a band is the reference.")]
