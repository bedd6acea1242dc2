"""The plots of particular designs and checks: variants, a discontinuity, and an omitted variable."""

from itertools import groupby

from weakiv.errors import visible
from weakiv.labels import number
from weakiv.report.comparison import chosen_estimates
from weakiv.report.plots import Figure
from weakiv.report.scatter import FLOOR, LEFT, RIGHT, TOP
from weakiv.report.svg import Drawing, Scale
from weakiv.schemas.responses import Analysis, RecommendedEstimate
from weakiv.schemas.rows import PlotPoint

_MOST_VARIANTS, _WITH_BARS, _STEPS = 1500, 100, 60


def _frame(x: Scale, y: Scale, description: str, across: str, up: str) -> Drawing:
    drawing = Drawing(FLOOR + 44, description)
    drawing.axis(x, TOP, FLOOR, across)
    drawing.side_axis(y, LEFT, RIGHT, up)
    return drawing


def _ray(x: Scale, y: Scale, slope: float) -> list[tuple[float, float]]:
    """From the origin to the edge of the plot."""
    reach = min(x.high, (y.high if slope > 0 else y.low) / slope) if slope else x.high
    return [(x(0), y(0)), (x(reach), y(slope * reach))]


def _variants_of(analysis: Analysis, found: RecommendedEstimate, outcomes: list[float]) -> Figure:
    points = [each for each in analysis.points if each.term == found.term]
    turned = [(abs(each.x), own if each.x >= 0 else -own, each) for each, own in zip(points, outcomes, strict=True)]
    shown = sorted(turned, key=lambda item: -item[0] / (item[2].y_error or 1))[:_MOST_VARIANTS]
    has_bars = len(shown) <= _WITH_BARS
    ends = [b + side * has_bars * (each.y_error or 0) for _, b, each in shown for side in (-1, 1)]
    x, y = Scale(0, 1.08 * max(a for a, _, _ in shown) or 1, LEFT, RIGHT), Scale.around([0, *ends], FLOOR, TOP)
    labels = (f"effect on {visible(str(name), 60)}" for name in (found.term, analysis.sample.outcome))
    drawing = _frame(x, y, "Each variant's effects on the exposure and on the outcome", *labels)
    for piece in found.intervals or ():
        across = [x.high * i / _STEPS for i in range(_STEPS + 1)]
        slopes = (-1e200 if piece.lower is None else piece.lower, 1e200 if piece.upper is None else piece.upper)
        low, high = ([(x(a), y(slope * a)) for a in across] for slope in slopes)
        drawing.path(low + high[::-1], "region", closed=True)
    for a, b, each in shown:
        if has_bars:
            drawing.line(x(a), y(b - (each.y_error or 0)), x(a), y(b + (each.y_error or 0)), "rule")
            drawing.line(x(a - (each.x_error or 0)), y(b), x(a + (each.x_error or 0)), y(b), "rule")
        drawing.dot(x(a), y(b), 3 if has_bars else 1.4, "bar colour0")
    if found.estimate is not None:
        drawing.path(_ray(x, y, found.estimate), "curve colour1")
    caption = (
        "Each dot is a variant, for the allele that raises the exposure. The line is the estimate, the band its set."
        + " The bars are standard errors." * has_bars
        + " The other exposures' effects are taken out of the outcome." * (analysis.sample.n_endogenous > 1)
        + f" These are the {len(shown):,} that weigh most." * (len(shown) < len(points))
    )
    return Figure(drawing.markup(), caption)


def variants(analysis: Analysis) -> list[Figure]:
    if not (analysis.sample.two_sample and analysis.points):
        return []
    slopes, k = {row.term: row.estimate for row in chosen_estimates(analysis)}, analysis.sample.n_instruments

    def outcomes(term: str) -> list[float]:
        return [
            own[0].y - sum(slopes.get(each.term, 0) * each.x for each in own if each.term != term)
            for own in (analysis.points[i::k] for i in range(k))
        ]

    return [_variants_of(analysis, each, outcomes(each.term)) for each in analysis.recommendation.estimates]


def _bins(points: list[PlotPoint], running: str, cutoff: float, bandwidth: float, stage: str) -> Figure:
    x, y = (
        Scale(cutoff - bandwidth, cutoff + bandwidth, LEFT, RIGHT),
        Scale.around([each.y for each in points], FLOOR, TOP),
    )
    drawing = _frame(
        x, y, f"The {stage} around the cutoff", visible(running, 60), f"mean of {visible(points[0].term, 60)}"
    )
    drawing.line(x(cutoff), TOP, x(cutoff), FLOOR, "level")
    for each in points:
        drawing.dot(x(each.x), y(each.y), 4, f"bar colour{int(each.x >= cutoff)}")
    return Figure(drawing.markup(), f"The {stage}: means in even bins within the bandwidth, without the controls.")


def discontinuity(analysis: Analysis) -> list[Figure]:
    if analysis.model is None or (design := analysis.model.discontinuity) is None:
        return []
    stages = zip(groupby(analysis.points, lambda each: each.term), ("reduced form", "first stage"), strict=False)
    return [_bins(list(own), design.running, design.cutoff, design.bandwidth[0], stage) for (_, own), stage in stages][
        ::-1
    ]


def contours(analysis: Analysis) -> list[Figure]:
    if (found := analysis.sensitivity) is None or not found.contours:
        return []
    top = min(max(0.01, 4 * found.robustness_value, *(1.5 * row.r2_outcome for row in found.bounds)), 1)
    x, y = Scale(0, max(each.r2_instrument for each in found.contours), LEFT, RIGHT - 40), Scale(0, top, FLOOR, TOP)
    drawing = Drawing(FLOOR + 44, "The end of the set, by the strength of an omitted variable")
    drawing.axis(x, TOP, FLOOR, "partial R² with the instrument")
    drawing.side_axis(y, LEFT, x.end, "partial R² with the outcome")
    labelled: list[float] = []
    for limit, own in groupby(found.contours, lambda each: each.limit):
        path = [(x(each.r2_instrument), y(each.r2_outcome)) for each in own if each.r2_outcome <= top]
        drawing.path(path, "curve colour1" if limit == found.beta0 else "curve colour0")
        if path and (limit == found.beta0 or all(abs(path[-1][1] - other) > 12 for other in labelled)):
            drawing.text(path[-1][0] + 4, path[-1][1] + 4, number(limit, 2), "start small halo")
            labelled.append(path[-1][1])
    for row in found.bounds:
        drawing.dot(x(row.r2_instrument), y(row.r2_outcome), 4.5, "estimate")
        drawing.text(
            x(row.r2_instrument),
            y(row.r2_outcome) - 9,
            visible(f"{row.multiple:g} x {row.benchmark}", 30),
            "middle halo",
        )
    caption = "An omitted variable beyond a line would bring that value into the set. The rings are the named controls."
    return [Figure(drawing.markup(), caption)]
