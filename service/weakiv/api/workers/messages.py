"""What passes between the HTTP process and a worker."""

import pickle
import signal
import traceback
from dataclasses import dataclass, replace
from pathlib import Path

from weakiv.errors import WeakIVError
from weakiv.limits import Limits, Usage
from weakiv.schemas.validation import problem

HEADER_BYTES = 8
INTERRUPT = getattr(signal, "SIGUSR1", signal.SIGTERM)
"""Asks a worker to give up its job, which it then answers with `GIVEN_UP`."""
GIVEN_UP = 499
PROBLEM = "application/problem+json"


@dataclass(frozen=True)
class Job:
    operation: str
    body: bytes | Path
    """A small body itself, or the file that a large one was spooled to."""
    limits: Limits
    format: str = "json"
    content_type: str = ""
    scratch: Path | None = None
    """A folder that the HTTP process removes afterwards, whatever becomes of the worker."""
    is_gzipped: bool = False
    accepts_gzip: bool = False
    share: tuple[int, int] | None = None
    """Of a batch that is spread over several workers: which of them this is, and how many there are."""


@dataclass(frozen=True)
class Answer:
    body: bytes
    media_type: str = "application/json"
    status: int = 200
    code: str | None = None
    out_of_work: bool = False
    """Some step was refused for its work, so a larger allowance would give another answer."""
    trace: list[str] | None = None
    member_traces: tuple[list[str], ...] = ()
    """Of a batch: one for each analysis that met a bug."""
    is_gzipped: bool = False
    usage: Usage | None = None
    """Of a share of a batch, whose body has one result to a line."""


def form_fields(operation: str) -> tuple[str, ...]:
    """The parts that an upload may have."""
    return ("file", "request") if operation == "list_columns" else ("file", "request", "formula", "cluster")


def refusal(error: WeakIVError) -> Answer:
    return Answer(problem(error).model_dump_json().encode(), PROBLEM, error.status, error.code)


def trace_of(failure: BaseException) -> list[str]:
    """The places and the type, but not the message, which may quote the caller's data."""
    places = [f"{Path(frame.filename).name}:{frame.lineno}" for frame in traceback.extract_tb(failure.__traceback__)]
    return [*places, type(failure).__name__]


def internal_error() -> WeakIVError:
    detail = "The service failed, through no fault of the request. Please report it, with the X-Request-ID header."
    return WeakIVError("internal_error", detail)


def fault(failure: BaseException) -> Answer:
    """A bug."""
    return replace(refusal(internal_error()), trace=trace_of(failure))


def framed(message: Job | Answer) -> bytes:
    """Pickle is safe here: both ends are our own processes, and a caller's bytes travel as bytes."""
    payload = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return len(payload).to_bytes(HEADER_BYTES) + payload
