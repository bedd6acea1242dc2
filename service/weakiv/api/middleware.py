"""What surrounds every route: the request id, the log line, the metrics, safe headers and the API key."""

import hashlib
import hmac
import logging
import re
import secrets
import time
from collections import Counter
from collections.abc import Collection, Mapping

from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from weakiv.api.metrics import Metrics
from weakiv.api.workers.messages import Answer, fault, refusal
from weakiv.errors import Unauthorized
from weakiv.version import __version__

log = logging.getLogger("weakiv")

PAGE_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_SAFE_HEADERS = {
    b"content-security-policy": PAGE_POLICY.encode(),
    b"x-content-type-options": b"nosniff",
    b"referrer-policy": b"no-referrer",
    b"weakiv-version": __version__.encode(),
}
_BY_STATUS = {401: {"WWW-Authenticate": "Bearer"}, 408: {"Connection": "close"}, 503: {"Retry-After": "2"}}
_BY_CODE = {"unsupported_encoding": {"Accept-Encoding": "gzip"}}
"""RFC 9110, section 12.5.3: that header tells this 415 from one about a media type, which must not carry it."""
_REQUEST_ID = re.compile(rb"[\w-]{1,64}")
_METHODS = ("GET", "HEAD", "POST", "OPTIONS")
_OPEN = ("/", "/healthz", "/readyz", "/docs", "/openapi.json")


def respond(scope: Scope, answer: Answer, headers: Mapping[str, str] | None = None) -> Response:
    scope["weakiv.answer"] = answer
    own = _BY_STATUS.get(answer.status, {}) | _BY_CODE.get(answer.code or "", {})
    return Response(answer.body, answer.status, {**own, **(headers or {})}, answer.media_type)


def _header(scope: Scope, name: bytes) -> bytes:
    return next((value for key, value in scope["headers"] if key == name), b"")


def _path(scope: Scope) -> str:
    return str(scope["path"]).removeprefix(scope.get("root_path", ""))


class Observer:
    """Only known routes and methods become labels, so a caller cannot write to the log or grow the metrics."""

    def __init__(self, app: ASGIApp, metrics: Metrics, routes: Collection[str]) -> None:
        self._app, self._metrics, self._routes = app, metrics, routes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        given, started, status = _header(scope, b"x-request-id"), time.perf_counter(), 0
        request_id, path = given if _REQUEST_ID.fullmatch(given) else secrets.token_hex(8).encode(), _path(scope)

        scope["path"] = scope["path"].replace("\0", "%00")  # older Starlettes hand a NUL to the file system

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [
                    *(_SAFE_HEADERS | dict(message["headers"])).items(),
                    (b"x-request-id", request_id),
                ]
            await send(message)

        try:
            await self._app(scope, receive, send_with_headers)
        except Exception as failure:
            response = respond(scope, fault(failure))
            if not status:
                await response(scope, receive, send_with_headers)
        self._record(scope, path, request_id.decode(), status, time.perf_counter() - started)

    def _record(self, scope: Scope, path: str, request_id: str, status: int, seconds: float) -> None:
        route = path if path in self._routes else "/static" if path.startswith("/static/") else "other"
        method = scope["method"] if scope["method"] in _METHODS else "other"
        self._metrics.requests.labels(method, route, status).inc()
        self._metrics.seconds.labels(route).observe(seconds)
        fields = {"request_id": request_id, "method": method, "route": route, "status": status}
        fields["milliseconds"] = round(1000 * seconds, 1)
        answer: Answer | None = scope.get("weakiv.answer")
        if answer is not None and answer.code:
            fields |= {"code": answer.code} | ({"trace": answer.trace} if answer.trace else {})
        log.log(logging.ERROR if "trace" in fields else logging.INFO, "request", extra={"fields": fields})
        for trace, times in Counter(map(tuple, answer.member_traces if answer else ())).items():
            failure = {"request_id": request_id, "code": "internal_error", "analyses": times, "trace": trace}
            log.error("an analysis of a batch failed", extra={"fields": failure})


class KeyGuard:
    """Refuses before any of the body is read. Digests are compared, so that no length shows in the time."""

    def __init__(self, app: ASGIApp, keys: Collection[str]) -> None:
        self._app, self._digests = app, [hashlib.sha256(key.encode()).digest() for key in keys]

    def _admits(self, scope: Scope) -> bool:
        if _path(scope) in _OPEN or _path(scope).startswith("/static/"):
            return True
        scheme, _, key = _header(scope, b"authorization").partition(b" ")
        digest = hashlib.sha256(key.strip()).digest()
        return sum(hmac.compare_digest(digest, known) for known in self._digests) > 0 and scheme.lower() == b"bearer"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or self._admits(scope):
            await self._app(scope, receive, send)
            return
        error = Unauthorized("unauthorized", "This server needs a valid API key. Send `Authorization: Bearer <key>`.")
        await respond(scope, refusal(error))(scope, receive, send)
