"""Receive a body: check its headers, bound its size and its pace, and spool a large one to disk."""

import asyncio
import re
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from starlette.requests import Request

from weakiv.api.settings import Settings
from weakiv.api.workers.lanes import SMALL_BYTES, Ticket
from weakiv.api.workers.messages import Job
from weakiv.api.workers.scratch import Scratch, disk_fault
from weakiv.errors import BodyTooSlow, UnsupportedMedia, quote
from weakiv.limits import Limits, over_limit

_SLOWEST_BYTES_PER_SECOND = 2**15
_GZIP = re.compile(r"(^|,)\s*gzip\s*($|,|;\s*q=(1|0?\.0*[1-9]))", re.IGNORECASE)


class Intake:
    """One request's body. `close` removes everything that it or its worker put on disk."""

    def __init__(self, request: Request, settings: Settings, is_upload: bool) -> None:
        self._request, self._settings, self._is_upload = request, settings, is_upload
        self._scratch: Scratch | None = None
        self._encoding = request.headers.get("content-encoding", "").strip().lower() or "identity"
        self._content_type = request.headers.get("content-type", "")
        length = request.headers.get("content-length", "")
        self.declared_bytes = int(length) if length.isdecimal() and len(length) < 30 else 0
        self._check_media()
        self._check_size(self.declared_bytes)

    def _check_media(self) -> None:
        media = self._content_type.partition(";")[0].strip().lower()
        if self._encoding not in ("identity", "gzip", "x-gzip"):
            detail = f"The Content-Encoding {quote(self._encoding)} is not accepted. Send the body plain, or as gzip."
            raise UnsupportedMedia("unsupported_encoding", detail)
        if self._is_upload and media != "multipart/form-data":
            detail = f"This route takes multipart/form-data, not {quote(media)}. With curl, use -F file=@data.csv."
            raise UnsupportedMedia("unsupported_media_type", detail)
        if not self._is_upload and media not in ("application/json", "") and not media.endswith("+json"):
            detail = (
                f"This route takes application/json, not {quote(media)}. Set Content-Type, or send a file to the "
                "route that ends in /file."
            )
            raise UnsupportedMedia("unsupported_media_type", detail)

    def _check_size(self, size: int) -> None:
        limit = "max_upload_bytes" if self._is_upload else "max_body_bytes"
        if size > (allowed := getattr(self._settings, limit)):
            cure = "Upload a gzipped or Parquet file, or reduce the rows locally with `weakiv statistics`."
            raise over_limit(limit, allowed, "The size of the body in bytes", cure)

    def _folder(self) -> Path:
        self._scratch = self._scratch or Scratch(self._settings.temp_dir)
        return self._scratch.path

    async def _receive(self, ticket: Ticket) -> bytes | Path:
        held: list[bytes] = []
        spool: IO[bytes] | None = None
        size, patience, now = 0, self._settings.read_timeout, asyncio.get_running_loop().time
        started = now()
        with ExitStack() as files:
            async with asyncio.timeout(patience) as deadline:
                async for piece in self._request.stream():
                    size += len(piece)
                    self._check_size(size)
                    held.append(piece)
                    if size > SMALL_BYTES:
                        ticket.make_heavy()
                        spool = spool or files.enter_context((self._folder() / "body").open("wb"))
                        spool.writelines(held)
                        held.clear()
                    deadline.reschedule(min(now(), started + size / _SLOWEST_BYTES_PER_SECOND) + patience)
        if self._is_upload:
            self._folder()
        return b"".join(held) if spool is None else self._folder() / "body"

    async def job(self, ticket: Ticket, operation: str, limits: Limits, format: str) -> Job:
        try:
            body = await self._receive(ticket)
        except TimeoutError:
            raise BodyTooSlow("body_too_slow", "The body arrived too slowly. Send it again, or smaller.") from None
        except OSError as failure:
            raise disk_fault(failure) or failure from None
        folder = self._scratch.path if self._scratch else None
        accepts_gzip = bool(_GZIP.search(self._request.headers.get("accept-encoding", "")))
        return Job(
            operation, body, limits, format, self._content_type, folder, self._encoding != "identity", accepts_gzip
        )

    async def close(self) -> None:
        if self._scratch is not None:
            await asyncio.shield(asyncio.to_thread(self._scratch.remove))
