"""A request's bytes, inflated if they came as gzip, and an answer's, deflated if they are many."""

import gzip
import io
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from weakiv.api.workers.messages import Answer, Job
from weakiv.errors import UnreadableInput
from weakiv.limits import Budget

_LARGE_ANSWER = 2**15


def pieces(job: Job, budget: Budget) -> Iterator[bytes]:
    """A body on disk is removed once it has been read, unless other workers read it too."""
    size, cure = 0, "Send less, or reduce the rows locally with `weakiv statistics`."
    with io.BytesIO(job.body) if isinstance(job.body, bytes) else job.body.open("rb") as raw:
        stream = gzip.GzipFile(fileobj=raw) if job.is_gzipped else raw
        try:
            while piece := stream.read(2**20):
                size += len(piece)
                if job.is_gzipped:
                    budget.check("max_expanded_bytes", size, "The size of the body once expanded", cure)
                    budget.spend("expanding the body", cure, 50 * len(piece))
                yield piece
        except (gzip.BadGzipFile, zlib.error, EOFError):
            detail = "The body is not complete gzip, as its Content-Encoding says. Compress it, or remove the header."
            raise UnreadableInput("invalid_gzip", detail) from None
    if isinstance(job.body, Path) and job.share is None:
        job.body.unlink()


def whole(job: Job, budget: Budget) -> bytes:
    if not job.is_gzipped:
        return job.body if isinstance(job.body, bytes) else job.body.read_bytes()
    held = io.BytesIO()
    for piece in pieces(job, budget):
        budget.spend("the JSON", "Upload the data as a file.", memory=3 * (held.tell() + len(piece)))
        held.write(piece)
    return held.getvalue()


def compressed(answer: Answer, job: Job) -> Answer:
    if not job.accepts_gzip or len(answer.body) < _LARGE_ANSWER:
        return answer
    return replace(answer, body=gzip.compress(answer.body, 1, mtime=0), is_gzipped=True)
