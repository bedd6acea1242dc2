"""The report as one HTML file that loads nothing and runs nothing."""

from functools import cache

from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template
from markupsafe import Markup, escape

from weakiv.report import design_plots, plots, scatter
from weakiv.report.document import Report, marked_up
from weakiv.report.formats import TEMPLATES, report_policy, stylesheet
from weakiv.report.response import responses
from weakiv.schemas.responses import Analysis, BatchResponse


def _prose(text: str) -> Markup:
    return Markup(marked_up(text, escape, lambda name: f"<code>{escape(name)}</code>"))


@cache
def _template() -> Template:
    environment = Environment(
        loader=FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["prose"] = _prose
    return environment.get_template("report.html")


def write(report: Report, result: object) -> str:
    verdict, figures, sections = "", {}, {}
    if isinstance(result, Analysis):
        verdict = result.recommendation.verdict
        figures = {"strength": plots.strength(result), "sets": plots.sets(result) + scatter.region(result)}
        if periods := scatter.event_study(result):
            figures |= {"lead": periods, "sets": []}
        if own := design_plots.variants(result) + design_plots.discontinuity(result):
            figures["lead"] = own
        figures["sensitivity"] = design_plots.contours(result)
        sections = {"Weights of the instruments": plots.weights(result), "Influence": scatter.influence(result)}
    elif isinstance(result, BatchResponse):
        figures = {title: [scatter.impulse_response(points)] for title, points in responses(result).items()}
    return _template().render(
        report=report,
        verdict=verdict,
        figures=figures,
        sections=sections,
        stylesheet=Markup(stylesheet()),
        policy=report_policy(),
    )


def fragment(page: str) -> str:
    """For a page that is not ours: every rule is nested in one element."""
    rules = stylesheet().replace(":root {", "& {").replace("\nbody {", "\n& {")
    article = page[page.index("<article") : page.rindex("</body>")]
    return f'<div class="weakiv"><style>.weakiv {{{rules}}}</style>{article}</div>'
