"""The application: routes, pages and middleware put together."""

import asyncio
from pathlib import Path

import fastapi_offline
from fastapi import FastAPI
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.staticfiles import StaticFiles

from weakiv.api import openapi, sample
from weakiv.api.metrics import Metrics
from weakiv.api.middleware import KeyGuard, Observer, respond
from weakiv.api.routes import ROUTES, endpoint
from weakiv.api.settings import Settings
from weakiv.api.workers.lanes import Lanes
from weakiv.api.workers.messages import refusal
from weakiv.api.workers.pool import Pool
from weakiv.api.workers.scratch import Scratch, disk_fault
from weakiv.errors import Busy, WeakIVError, suggest
from weakiv.report.formats import STYLESHEET
from weakiv.schemas.responses import ServerLimits
from weakiv.version import __version__

_STATIC = Path(__file__).parent / "static"
_FILES = {"/": _STATIC / "index.html", "/docs": _STATIC / "docs.html", "/static/report.css": STYLESHEET}
_PATHS = (
    *(route.path for route in ROUTES),
    "/v1/limits",
    "/healthz",
    "/readyz",
    "/metrics",
    "/openapi.json",
    "/docs",
    "/",
)


async def _no_such_route(request: Request, failure: Exception) -> Response:
    assert isinstance(failure, HTTPException)
    if failure.status_code == 405:
        allowed = (failure.headers or {}).get("Allow", "GET")
        error = WeakIVError("method_not_allowed", f"This route takes {allowed}. /docs describes it.")
        error.status, headers = 405, {"Allow": allowed}
    else:
        cure = suggest(request.scope["path"], _PATHS) or " /docs lists the routes."
        error = WeakIVError("not_found", f"There is no such route.{cure}")
        error.status, headers = 404, {}
    return respond(request.scope, refusal(error), headers)


def _add_probes(app: FastAPI, settings: Settings, pool: Pool) -> None:
    values = settings.model_dump() | {"max_cells": settings.limits.max_cells}

    async def health(request: Request) -> Response:
        return JSONResponse({"status": "ok", "version": __version__})

    async def ready(request: Request) -> Response:
        if pool.is_running and not pool.live:
            return respond(request.scope, refusal(Busy("no_worker", "No worker is running. See the server's log.")))
        try:
            await asyncio.to_thread(lambda: Scratch(settings.temp_dir).remove())
        except OSError as failure:
            return respond(request.scope, refusal(disk_fault(failure) or Busy("disk_unavailable", "The disk failed.")))
        return await health(request)

    async def limits(request: Request) -> Response:
        return JSONResponse(ServerLimits.model_validate(values).model_dump())

    app.add_route("/healthz", health)
    app.add_route("/readyz", ready)
    app.add_route("/v1/limits", limits)


def _add_pages(app: FastAPI, metrics: Metrics) -> None:
    async def scrape(request: Request) -> Response:
        return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    async def schema(request: Request) -> Response:
        return JSONResponse(openapi.document())

    app.add_route("/metrics", scrape)
    app.add_route("/openapi.json", schema)
    app.add_route("/static/grouped.csv", lambda request: Response(sample.as_csv(), media_type="text/csv"))
    for path, file in _FILES.items():
        app.add_route(path, lambda request, file=file: FileResponse(file))  # type: ignore[misc]
    app.mount("/static/swagger", StaticFiles(directory=Path(fastapi_offline.__file__).parent / "static"))
    app.mount("/static", StaticFiles(directory=_STATIC))


def create_app(settings: Settings | None = None) -> FastAPI:
    settings, metrics = settings or Settings(), Metrics()
    pool = Pool(settings, metrics)
    lanes = Lanes(settings, pool, metrics)
    app = FastAPI(openapi_url=None, redirect_slashes=False, lifespan=lambda _: pool.running())
    app.openapi = openapi.document  # type: ignore[method-assign]
    for route in ROUTES:
        app.add_route(route.path, endpoint(route, settings, lanes), methods=["POST"])
    _add_probes(app, settings, pool)
    _add_pages(app, metrics)
    app.add_exception_handler(HTTPException, _no_such_route)
    if settings.api_keys:
        app.add_middleware(KeyGuard, keys=settings.api_keys)
    if settings.cors_origins:  # outside the guard: a browser's preflight carries no key
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "POST"],
            allow_headers=["Authorization", "Content-Encoding", "X-Request-ID"],
            expose_headers=["Retry-After", "X-Request-ID"],
        )
    app.add_middleware(Observer, metrics=metrics, routes=_PATHS)
    return app
