"""The clients, with their retries and errors. They take the same arguments as `weakiv.analyze`."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from types import TracebackType
from typing import Any, Self, TypeVar

import httpx
from pydantic import BaseModel, ValidationError

from weakiv import errors
from weakiv.client import calls
from weakiv.client.arguments import (
    CovarianceLike,
    Fields,
    ModelLike,
    StatisticsLike,
    refuse_beside_data,
    request_fields,
)
from weakiv.schemas.model import FileOptions
from weakiv.schemas.requests import Options, Reported
from weakiv.schemas.responses import Analysis, BatchResponse, CriticalValue, Health, Problem
from weakiv.schemas.simulation import GroupedDesign, Simulation, SimulationOptions
from weakiv.schemas.statistics import StatisticsDocument

M = TypeVar("M", bound=BaseModel)

_ERRORS = {kind.status: kind for kind in errors.WeakIVError.__subclasses__() if kind is not errors.ConnectionFailed}
_DEFAULT_URL = "http://127.0.0.1:8000"
_LONGEST_WAIT = 120.0


def _wait(response: httpx.Response, attempt: int, retries: int) -> float | None:
    """Seconds until the next attempt, or None for no more. A longer wait than we accept is never cut short."""
    if response.status_code != 503 or attempt >= retries:
        return None
    stated = calls.retry_after(response.headers.get("Retry-After", ""))
    wait = min(0.5 * 2**attempt, _LONGEST_WAIT) if stated is None else stated
    return wait if wait <= _LONGEST_WAIT else None


def _result(response: httpx.Response, model: type[M]) -> M:
    """A proxy may answer in its own words, so a body that is not ours still gives a typed error."""
    kind = _ERRORS.get(response.status_code, errors.WeakIVError)
    try:
        if response.status_code == 200:
            return model.model_validate_json(response.content, extra="ignore")
        problem = Problem.model_validate_json(response.content)
        error = kind(problem.code, problem.detail, problem.errors)
    except ValidationError:
        error = kind("unexpected_response", f"The answer (HTTP {response.status_code}) is not weakiv's. Check the URL.")
    error.status = response.status_code
    raise error


def _no_answer(failure: httpx.RequestError) -> errors.ConnectionFailed:
    if isinstance(failure, httpx.TimeoutException):
        return errors.ConnectionFailed("timeout", "The server did not answer in time. Raise `timeout`.")
    return errors.ConnectionFailed("connection_failed", f"No answer from the server ({failure}). Check the URL.")


def _http_settings(url: str, api_key: str | None, timeout: float | httpx.Timeout | None) -> dict[str, Any]:
    try:
        base = httpx.URL(url)
    except httpx.InvalidURL:
        base = httpx.URL()
    if base.scheme not in ("http", "https"):
        raise errors.InvalidInput("invalid_url", f"{errors.quote(url)} is no URL. Write it like {_DEFAULT_URL}.")
    headers = {b"Authorization": f"Bearer {api_key.strip()}".encode()} if api_key else {}
    return {"base_url": base, "timeout": timeout, "headers": headers}


class Client:
    """Retries only on 503, after the time in `Retry-After`. Every failure is a `WeakIVError`."""

    def __init__(
        self,
        base_url: str = _DEFAULT_URL,
        *,
        api_key: str | None = None,
        timeout: float | httpx.Timeout | None = 600.0,
        retries: int = 3,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        self._http = httpx.Client(transport=transport, **_http_settings(base_url, api_key, timeout))
        self._retries = retries

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def _send(self, call: calls.Call, model: type[M]) -> M:
        attempt = 0
        while True:
            try:
                with call.arguments() as arguments:
                    response = self._http.request(**arguments)
            except httpx.RequestError as failure:
                raise _no_answer(failure) from failure
            if (wait := _wait(response, attempt, self._retries)) is None:
                return _result(response, model)
            time.sleep(wait)
            attempt += 1

    def analyze(
        self,
        data: Any = None,
        model: ModelLike = None,
        covariance: CovarianceLike = None,
        options: Options | Fields | None = None,
        *,
        statistics: StatisticsLike = None,
        reported: Reported | Fields | None = None,
        file: FileOptions | Fields | None = None,
    ) -> Analysis:
        """Of a frame only the columns that the model uses are sent. A path is uploaded whole."""
        fields = request_fields(model, covariance, statistics, reported=reported, options=options, file=file)
        return self._send(calls.with_rows("/v1/analyze", data, fields), Analysis)

    def statistics(
        self,
        data: Any,
        model: ModelLike,
        covariance: CovarianceLike = None,
        *,
        file: FileOptions | Fields | None = None,
    ) -> StatisticsDocument:
        """Reduce rows on the server. `weakiv.statistics` does so without sending them."""
        fields = request_fields(model, covariance, file=file)
        return self._send(calls.with_rows("/v1/statistics", data, fields), StatisticsDocument)

    def simulate(
        self,
        data: Any = None,
        model: ModelLike = None,
        covariance: CovarianceLike = None,
        options: SimulationOptions | Fields | None = None,
        *,
        design: GroupedDesign | Fields | None = None,
        statistics: StatisticsLike = None,
        reported: Reported | Fields | None = None,
        file: FileOptions | Fields | None = None,
    ) -> Simulation:
        """Data are reduced on the server first, so that a simulation takes all that `analyze` does."""
        if data is not None:
            refuse_beside_data(request_fields(None, None, statistics))
            statistics = self.statistics(data, model, covariance, file=file)
            model = covariance = None
        fields = request_fields(model, covariance, statistics, design=design, reported=reported, options=options)
        return self._send(calls.as_json("/v1/simulate", fields), Simulation)

    def batch(self, requests: Sequence[Mapping[str, Any]], data: Any = None) -> BatchResponse:
        """Each request has the arguments of `analyze`, and may have an `id`."""
        return self._send(calls.batch(requests, data), BatchResponse)

    def critical_value(self, **fields: Any) -> CriticalValue:
        """Such as `critical_value(effective_dof=2, x=10)`."""
        return self._send(calls.as_json("/v1/critical-values", fields), CriticalValue)

    def health(self) -> Health:
        return self._send(calls.Call("/healthz"), Health)


class AsyncClient:
    """`Client`, for asyncio."""

    def __init__(
        self,
        base_url: str = _DEFAULT_URL,
        *,
        api_key: str | None = None,
        timeout: float | httpx.Timeout | None = 600.0,
        retries: int = 3,
        transport: httpx.AsyncBaseTransport | None = None,
    ) -> None:
        self._http = httpx.AsyncClient(transport=transport, **_http_settings(base_url, api_key, timeout))
        self._retries = retries

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        await self._http.aclose()

    async def _send(self, call: calls.Call, model: type[M]) -> M:
        attempt = 0
        while True:
            try:
                with call.arguments() as arguments:
                    response = await self._http.request(**arguments)
            except httpx.RequestError as failure:
                raise _no_answer(failure) from failure
            if (wait := _wait(response, attempt, self._retries)) is None:
                return _result(response, model)
            await asyncio.sleep(wait)
            attempt += 1

    async def analyze(
        self,
        data: Any = None,
        model: ModelLike = None,
        covariance: CovarianceLike = None,
        options: Options | Fields | None = None,
        *,
        statistics: StatisticsLike = None,
        reported: Reported | Fields | None = None,
        file: FileOptions | Fields | None = None,
    ) -> Analysis:
        fields = request_fields(model, covariance, statistics, reported=reported, options=options, file=file)
        return await self._send(await asyncio.to_thread(calls.with_rows, "/v1/analyze", data, fields), Analysis)

    async def statistics(
        self,
        data: Any,
        model: ModelLike,
        covariance: CovarianceLike = None,
        *,
        file: FileOptions | Fields | None = None,
    ) -> StatisticsDocument:
        fields = request_fields(model, covariance, file=file)
        return await self._send(
            await asyncio.to_thread(calls.with_rows, "/v1/statistics", data, fields), StatisticsDocument
        )

    async def simulate(
        self,
        data: Any = None,
        model: ModelLike = None,
        covariance: CovarianceLike = None,
        options: SimulationOptions | Fields | None = None,
        *,
        design: GroupedDesign | Fields | None = None,
        statistics: StatisticsLike = None,
        reported: Reported | Fields | None = None,
        file: FileOptions | Fields | None = None,
    ) -> Simulation:
        if data is not None:
            refuse_beside_data(request_fields(None, None, statistics))
            statistics = await self.statistics(data, model, covariance, file=file)
            model = covariance = None
        fields = request_fields(model, covariance, statistics, design=design, reported=reported, options=options)
        return await self._send(calls.as_json("/v1/simulate", fields), Simulation)

    async def batch(self, requests: Sequence[Mapping[str, Any]], data: Any = None) -> BatchResponse:
        return await self._send(await asyncio.to_thread(calls.batch, requests, data), BatchResponse)

    async def critical_value(self, **fields: Any) -> CriticalValue:
        return await self._send(calls.as_json("/v1/critical-values", fields), CriticalValue)

    async def health(self) -> Health:
        return await self._send(calls.Call("/healthz"), Health)
