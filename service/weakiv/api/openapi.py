"""The OpenAPI document. The routes take raw bytes, so it is built from their table and not their signatures.

`python -m weakiv.api.openapi` prints it.
"""

import json
from functools import cache
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from weakiv.api.examples import EXAMPLES
from weakiv.api.routes import ROUTES, Route
from weakiv.api.workers.messages import PROBLEM, form_fields
from weakiv.report.formats import BUNDLE, FORMATS, MEDIA_TYPES
from weakiv.schemas.requests import BatchFileRequest, FileRequest
from weakiv.schemas.responses import BatchBundle, BatchResponse, Bundle, Health, Problem, ServerLimits
from weakiv.version import __version__

Json = dict[str, Any]

_DESCRIPTION = (
    "Are the instruments too weak, which estimator can be trusted, and what can still be concluded? "
    "The service is stateless. Results are flat tables; an infinite end of an interval is null; whatever was "
    "dropped, assumed or not computable is in `notes`. Errors follow RFC 9457."
)
_ERRORS = {
    "400": "The body or file cannot be read.",
    "408": "The body did not arrive in time.",
    "401": "The server needs an API key.",
    "413": "The request is over a limit, which `code` names.",
    "415": "The media type or file format is not served.",
    "422": "The model, data or statistics are invalid.",
    "503": "The server is busy, or lacks a worker or disk space. Retry after `Retry-After` seconds.",
}
_FORM = {
    "file": {"type": "string", "format": "binary", "description": "The table."},
    "request": {
        "type": "string",
        "description": "The JSON body without `data`: see the schema FileRequest.",
        "contentMediaType": "application/json",
        "example": "",
    },
    "formula": {"type": "string", "description": "Short for `model.formula`.", "example": "y ~ w | x ~ z1 + z2"},
    "cluster": {
        "type": "string",
        "description": "One column to cluster by, or up to three with commas.",
        "example": "",
    },
}
_FORMAT: Json = {
    "name": "format",
    "in": "query",
    "description": "Render the analysis as a report. `bundle` is JSON that holds it in every format.",
    "schema": {"type": "string", "enum": list(FORMATS), "default": "json"},
}
_TEXT = {"schema": {"type": "string"}}


def _reference(model: type[BaseModel]) -> Json:
    return {"$ref": f"#/components/schemas/{model.__name__}"}


def _errors(*statuses: str) -> Json:
    return {status: {"$ref": f"#/components/responses/Problem{status}"} for status in statuses}


def _body(route: Route) -> Json:
    examples = {name: {"value": value} for name, value in EXAMPLES[route.operation].items()}
    if route.request is not None:
        return {"application/json": {"schema": _reference(route.request), "examples": examples}}
    properties = {name: _FORM[name] for name in form_fields(route.operation)}
    schema = {"type": "object", "required": ["file"], "properties": properties, "additionalProperties": False}
    return {"multipart/form-data": {"schema": schema, "examples": examples}}


def _post(route: Route) -> Json:
    content = {"application/json": {"schema": _reference(route.response)}}
    if route.formats:
        content |= dict.fromkeys(MEDIA_TYPES.values(), _TEXT)
    if "bundle" in route.formats:
        content[BUNDLE] = {"schema": _reference(BatchBundle if route.response is BatchResponse else Bundle)}
    choice = _FORMAT | {"schema": _FORMAT["schema"] | {"enum": list(route.formats)}}
    return {
        "operationId": route.operation,
        "summary": route.summary,
        "description": route.description,
        "parameters": [choice] * bool(route.formats),
        "requestBody": {"required": True, "content": _body(route)},
        "responses": {"200": {"description": "The result.", "content": content}, **_errors(*_ERRORS)},
    }


def _get(operation: str, summary: str, description: str, content: Json, guarded: bool) -> Json:
    responses = {"200": {"description": summary, "content": content}, **_errors(*["401"] * guarded)}
    spec = {"operationId": operation, "summary": summary, "description": description, "responses": responses}
    return {"get": spec if guarded else {**spec, "security": []}}


def _tidy(field: Json) -> None:
    """A default goes into the description, since some generators make a field that has one required."""
    field.pop("title", None)
    default = field.pop("default", None)
    if default not in (None, []) and not isinstance(default, dict):
        field["description"] = f"{field.get('description', '')} Default `{json.dumps(default)}`.".strip()


def _schemas() -> Json:
    """Inputs and outputs share their few common parts, so each schema is written once and keeps its name."""
    inputs = [route.request for route in ROUTES if route.request] + [FileRequest, BatchFileRequest]
    outputs = [route.response for route in ROUTES] + [BatchBundle, Bundle, Health, Problem, ServerLimits]
    template = "#/components/schemas/{model}"
    written = models_json_schema([(model, "serialization") for model in outputs], ref_template=template)[1]["$defs"]
    written |= models_json_schema([(model, "validation") for model in inputs], ref_template=template)[1]["$defs"]
    for schema in written.values():
        for field in schema["properties"].values():
            _tidy(field)
    return dict(sorted(written.items()))


def _problems() -> Json:
    content = {PROBLEM: {"schema": _reference(Problem)}}
    responses: Json = {
        f"Problem{status}": {"description": text, "content": content} for status, text in _ERRORS.items()
    }
    responses["Problem503"]["headers"] = {"Retry-After": {"required": True, "schema": {"type": "integer"}}}
    return responses


@cache
def document() -> Json:
    health = {"application/json": {"schema": _reference(Health)}}
    limits = {"application/json": {"schema": _reference(ServerLimits)}}
    ready = _get("ready", "Check that requests can be served", "It needs no key.", health, guarded=False)
    ready["get"]["responses"] |= _errors("503")
    return {
        "openapi": "3.1.0",
        "info": {"title": "weakiv", "version": __version__, "description": _DESCRIPTION},
        "security": [{}, {"apiKey": []}],
        "paths": {
            **{route.path: {"post": _post(route)} for route in ROUTES},
            "/healthz": _get("health", "Check that the service is up", "It needs no key.", health, guarded=False),
            "/readyz": ready,
            "/v1/limits": _get("limits", "Read this server's limits", "As they act.", limits, guarded=True),
            "/metrics": _get(
                "metrics", "Read the metrics", "In Prometheus format.", {"text/plain": _TEXT}, guarded=True
            ),
        },
        "components": {
            "schemas": _schemas(),
            "responses": _problems(),
            "securitySchemes": {
                "apiKey": {"type": "http", "scheme": "bearer", "description": "If the server has keys."}
            },
        },
    }


if __name__ == "__main__":
    print(json.dumps(document(), indent=1))
