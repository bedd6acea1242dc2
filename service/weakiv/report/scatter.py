"""The plots of one quantity against another."""

from weakiv.analysis.results.inference import plot_window
from weakiv.analysis.results.region import SLICES
from weakiv.errors import visible
from weakiv.labels import finite_ends, percent
from weakiv.report.plots import Figure
from weakiv.report.response import Point
from weakiv.report.svg import WIDTH, Drawing, Scale
from weakiv.schemas.responses import Analysis

LEFT, RIGHT, TOP, FLOOR = 70, WIDTH - 24, 26, 250
_NAMED = 3


def influence(analysis: Analysis) -> list[Figure]:
    term, f = analysis.first_stage[0].term, analysis.first_stage[0].f_effective
    whole = next((row.estimate for row in analysis.estimates if (row.estimator, row.term) == ("tsls", term)), None)
    points = [
        (row.estimate, row.f_effective, row.unit)
        for row in analysis.influence
        if row.term == term and row.estimate is not None and row.f_effective is not None
    ]
    if not points or whole is None or f is None:
        return []
    x = Scale.around([whole, *(b for b, _, _ in points)], LEFT, RIGHT)
    y = Scale.around([f, *(value for _, value, _ in points)], FLOOR, TOP)
    drawing = Drawing(FLOOR + 44, "The 2SLS estimate and the effective F without each influential unit")
    drawing.axis(x, TOP, FLOOR, f"2SLS estimate for {visible(term, 60)}")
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


def impulse_response(points: list[Point]) -> Figure:
    sets = [point.robust_set for point in points]
    wald = [
        end
        for p in points
        for end in (p.estimate.conf_low, p.estimate.estimate, p.estimate.conf_high)
        if end is not None
    ]
    reach = 2 * (max(wald) - min(wald))
    ends = [end for row in sets if row for end in finite_ends(row) if min(wald) - reach < end < max(wald) + reach]
    horizons = [point.horizon for point in points]
    x, y = Scale(min(horizons) - 0.5, max(horizons) + 0.5, LEFT, RIGHT), Scale.around([0, *wald, *ends], FLOOR, TOP)
    drawing = Drawing(FLOOR + 44, "The estimate and its robust set at each horizon")
    for point in points:
        for piece in (point.robust_set and point.robust_set.intervals) or ():
            top, bottom = (
                TOP if piece.upper is None else y(piece.upper),
                FLOOR if piece.lower is None else y(piece.lower),
            )
            drawing.box(x(point.horizon - 0.48), x(point.horizon + 0.48), top, bottom - top, "region")
    drawing.axis(x, FLOOR, FLOOR, "horizon", whole_numbers=True)
    drawing.side_axis(y, LEFT, RIGHT, "response")
    drawing.line(LEFT, y(0), RIGHT, y(0), "level")
    drawing.path([(x(point.horizon), y(point.estimate.estimate)) for point in points], "curve colour0")
    for point in points:
        is_strong = point.analysis.recommendation.verdict == "strong"
        drawing.dot(x(point.horizon), y(point.estimate.estimate), 4, "bar colour0" if is_strong else "estimate")
    caption = (
        "The bands are the robust sets; one that meets the edge goes on. A full dot is an estimate whose instruments "
        "are strong, and a ring one whose are not."
    )
    return Figure(drawing.markup(), caption)
