"""The plots of one quantity: strength, sets and weights."""

import math
from dataclasses import dataclass
from itertools import groupby

from markupsafe import Markup

from weakiv.analysis.catalogue import NAMES, method_name
from weakiv.analysis.results.inference import plot_window
from weakiv.errors import visible
from weakiv.labels import f_figure, number, percent
from weakiv.report.document import heading
from weakiv.report.strength import shown_tests
from weakiv.report.svg import WIDTH, Drawing, Scale
from weakiv.schemas.responses import Analysis
from weakiv.schemas.rows import Interval

_RIGHT = WIDTH - 24
_MOST_INSTRUMENTS = 12
_COLOURS = 6


@dataclass(frozen=True)
class Figure:
    svg: Markup
    caption: str


def _margin(labels: list[str]) -> float:
    """Room for the labels of the rows. Wide scripts take about two places for each character."""
    return max(60, 20 + 6.8 * max(sum(1 + (ord(c) > 0x2E7F) for c in label) for label in labels))


def strength(analysis: Analysis) -> list[Figure]:
    is_by_term = any(row.recommended and row.term for row in analysis.weak_instrument_tests)
    if is_by_term or not (shown := shown_tests(analysis)):
        return []
    names = [{"gmm": "GMM"}.get(row.estimator, NAMES[row.estimator]) for row, _ in shown]
    values = [v for row, family in shown for v in (max(row.statistic, 0.01), *(each.critical_value for each in family))]
    x = Scale(min(values) / 1.5, max(values) * 1.5, _margin(names), _RIGHT, logarithmic=True)
    drawing = Drawing(66 * len(shown) + 48, "Each estimator's F statistic against its critical values")
    drawing.axis(x, 4, 66 * len(shown) + 4, "F statistic (log scale)")
    for i, (name, (row, family)) in enumerate(zip(names, shown, strict=True)):
        y, labelled = 66 * i + 34, [x(row.critical_value)]
        drawing.text(x.start - 10, y + 4, name, "end")
        drawing.box(x.start, x(row.critical_value), y - 8, 16, "weak-band")
        drawing.box(x(row.critical_value), x.end, y - 8, 16, "strong-band")
        for each in family:
            at = x(each.critical_value)
            drawing.line(at, y - 11, at, y + 8, "threshold" if each is row else "rule")
            if each is row or all(abs(at - other) > 32 for other in labelled):
                drawing.text(at, y - 15, percent(each.tau), "middle bold" if each is row else "middle soft")
                labelled.append(at)
        at = x(row.statistic)
        drawing.dot(at, y, 6, "strong-mark" if row.reject_weak else "weak-mark")
        side = "start" if at < x.start + 90 else "end" if at > x.end - 90 else "middle"
        offset = {"start": -8, "end": 8, "middle": 0}[side]
        drawing.text(at + offset, y + 23, f"{NAMES[row.statistic_name]} {f_figure(row.statistic)}", f"{side} halo")
    caption = (
        "The dot is the statistic, and each tick the critical value for that tolerated bias. A dot to the right of the "
        f"{percent(analysis.settings.tau)} tick rejects weak instruments."
    )
    return [Figure(drawing.markup(), caption)]


def _draw_set(drawing: Drawing, x: Scale, y: float, pieces: list[Interval], colour: str) -> None:
    """An arrow is an infinite end. A finite end beyond the plot is written out."""
    if not pieces:
        drawing.text((x.start + x.end) / 2, y + 4, "empty", "middle soft halo")
    for piece in pieces:
        lower = -math.inf if piece.lower is None else piece.lower
        upper = math.inf if piece.upper is None else piece.upper
        if upper < x.low or lower > x.high:
            edge, side = (x.start, "start") if upper < x.low else (x.end, "end")
            ends = [number(end).replace("inf", "∞") for end in (lower, upper)]
            drawing.text(edge, y - 7, f"off the plot: {ends[0]} to {ends[1]}", f"{side} small halo")
            continue
        drawing.box(x(lower), x(upper), y - 3, 6, f"bar {colour}")
        for end, sign, side in ((lower, -1, "start"), (upper, 1, "end")):
            at = x(end)
            if math.isinf(end):
                drawing.path(
                    [(at + 10 * sign, y), (at - sign, y - 7), (at - sign, y + 7)], f"bar arrow {colour}", closed=True
                )
            elif x.low <= end <= x.high:
                drawing.box(at - 1, at + 1, y - 6, 12, f"bar {colour}")
            else:
                drawing.text(at, y - 7, f"to {number(end)}", f"{side} small halo")


def _sets_of(analysis: Analysis, term: str) -> Figure:
    rows = [row for row in analysis.inference if row.term == term]
    points = [point for point in analysis.curves if point.term == term]
    curves = {key: list(part) for key, part in groupby(points, lambda point: (point.method, point.estimator))}
    chosen = analysis.recommendation.estimator or "tsls"
    wald = [
        row for row in analysis.estimates if (row.term, row.estimator) == (term, chosen) and row.std_error is not None
    ]
    names = [heading(method_name(row.method, row.estimator)) for row in rows] + [f"Wald ({NAMES[chosen]})"] * len(wald)
    x = Scale(*plot_window(term, rows, analysis.estimates), _margin(names) + 8, _RIGHT)
    floor, alpha = 190 if curves else 0, analysis.settings.alpha
    drawing = Drawing(floor + 28 * len(names) + 62, f"Confidence sets and p-values for {term}")
    drawing.axis(x, 8, floor + 28 * len(names) + 18, f"coefficient on {visible(term, 60)}")
    p = Scale(0, 1, floor, 12)
    if curves:
        for value in (0, 0.5, 1):
            drawing.line(x.start, p(value), x.end, p(value), "grid" if value else "rule")
            drawing.text(x.start - 8, p(value) + 4, f"{value:g}", "end soft")
        drawing.text(x.start - 8, p(0.75) + 4, "p-value", "end")
        drawing.line(x.start, p(alpha), x.end, p(alpha), "level")
    for i, row in enumerate(rows):
        y, colour = floor + 28 * i + 28, f"colour{i % _COLOURS}"
        if curve := curves.get((row.method, row.estimator)):
            drawing.path([(x(point.beta), p(point.p_value)) for point in curve], f"curve {colour}")
        drawing.text(x.start - 16, y + 4, names[i], f"end {colour}")
        _draw_set(drawing, x, y, row.intervals or [], colour)
    for estimate in wald:
        y = floor + 28 * len(names)
        drawing.text(x.start - 16, y + 4, names[-1], "end soft")
        _draw_set(drawing, x, y, [Interval(lower=estimate.conf_low, upper=estimate.conf_high)], "soft")
        if x.low <= estimate.estimate <= x.high:
            drawing.dot(x(estimate.estimate), y, 4.5, "estimate")
    caption = f"A set holds the coefficients whose p-value is above the dashed line at {alpha:g}. " * bool(curves)
    caption += "An arrow means that the set runs to infinity. " * any(
        row.shape in ("unbounded", "real_line") for row in rows
    )
    return Figure(drawing.markup(), caption + "The Wald interval is for comparison." * bool(wald))


def sets(analysis: Analysis) -> list[Figure]:
    return [
        _sets_of(analysis, term) for term in dict.fromkeys(row.term for row in analysis.inference) if term is not None
    ]


def weights(analysis: Analysis) -> list[Figure]:
    series = [name for name in ("tsls", "gmmf") if any(getattr(row, f"weight_{name}") for row in analysis.instruments)]
    if not series or len(analysis.instruments) < 2:
        return []
    labels = NAMES | ({"tsls": "IVW"} if analysis.sample.two_sample else {})
    every = [(row.name, [getattr(row, f"weight_{name}") or 0.0 for name in series]) for row in analysis.instruments]
    shown = sorted(every, key=lambda item: -max(map(abs, item[1])))[:_MOST_INSTRUMENTS]
    names, values = [visible(name, 30) for name, _ in shown], [value for _, pair in shown for value in pair]
    x = Scale(1.08 * min(0, *values), 1.08 * max(0, *values), min(_margin(names), 300), _RIGHT)
    drawing = Drawing(28 * len(shown) + 76, f"The weight of each instrument in {labels['tsls']} and GMMf")
    drawing.axis(x, 26, 28 * len(shown) + 32, "weight in the estimate")
    for j, name in enumerate(series):
        drawing.box(x.start + 80 * j, x.start + 80 * j + 14, 5, 10, f"bar colour{j}")
        drawing.text(x.start + 80 * j + 19, 14, labels[name], "start")
        for i, (_, pair) in enumerate(shown):
            drawing.box(x(0), x(pair[j]), 28 * i + 32 + 10 * j, 9, f"bar colour{j}")
    for i, name in enumerate(names):
        drawing.text(x.start - 10, 28 * i + 46, name, "end")
    caption = "Each estimator is an average of the instruments' own estimates, with these weights."
    if len(shown) < len(every):
        totals = " and ".join(
            f"{sum(pair[j] for _, pair in shown):.0%} of {labels[name]}" for j, name in enumerate(series)
        )
        caption += f" These are the {len(shown)} largest of {len(every):,}, and make up {totals}."
    return [Figure(drawing.markup(), caption)]
