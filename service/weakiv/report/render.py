"""A result in the format asked for."""

from weakiv.errors import InvalidInput, quote
from weakiv.report import content, latex, markdown, response, simulation, text
from weakiv.report.document import Report
from weakiv.report.formats import MEDIA_TYPES
from weakiv.schemas.responses import Analysis, BatchBundle, BatchResponse, Bundle
from weakiv.schemas.simulation import Simulation

_WRITERS = {"text": text.write, "markdown": markdown.write, "latex": latex.write}


def _composed(result: Analysis | BatchResponse | Simulation) -> Report:
    if isinstance(result, Analysis):
        return content.compose(result)
    return response.compose(result) if isinstance(result, BatchResponse) else simulation.compose(result)


def render(analysis: Analysis | BatchResponse | Simulation, format: str = "text") -> str:
    """Write a result of `analyze`, `batch` or `simulate` as a report, and return its text.

    `format` is `text`, `markdown`, `latex`, `html`, `json`, or `notebook`, which is the HTML as a fragment whose styles
    stay within it. The models of a batch are set side by side. The HTML plots each test's p-values if the analysis was
    made with `options={"curves": True}`.
    """
    if format == "json":
        return analysis.model_dump_json(indent=2) + "\n"
    if format in ("html", "notebook"):
        from weakiv.report import html  # loads jinja2

        page = html.write(_composed(analysis), analysis)
        return page if format == "html" else html.fragment(page)
    if format not in _WRITERS:
        raise InvalidInput(
            "unknown_format", f"There is no format {quote(format)}. Use {', '.join(MEDIA_TYPES)} or json."
        )
    return _WRITERS[format](_composed(analysis))


def bundle(analysis: Analysis, keep_curves: bool) -> Bundle:
    reports = {name: render(analysis, name) for name in MEDIA_TYPES}
    return Bundle(
        analysis=analysis if keep_curves else analysis.model_copy(update={"curves": [], "region": []}), **reports
    )


def batch_bundle(batch: BatchResponse) -> BatchBundle:
    return BatchBundle(batch=batch, **{name: render(batch, name) for name in MEDIA_TYPES})
