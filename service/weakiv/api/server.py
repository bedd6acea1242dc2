"""Run the application until a signal stops it."""

import asyncio
import logging
import math
import signal
import sys

import uvicorn
from uvicorn.protocols.http.auto import AutoHTTPProtocol

from weakiv.api import logs
from weakiv.api.app import create_app
from weakiv.api.settings import Settings, unknown_variables


def _impatient(seconds: float) -> type[asyncio.Protocol]:
    """The HTTP protocol, but for dropping a caller who reads nothing of an answer for so long."""

    class Protocol(AutoHTTPProtocol):  # type: ignore[valid-type,misc]
        def connection_made(self, transport: asyncio.Transport) -> None:
            super().connection_made(transport)
            self._look(0)

        def _look(self, before: int) -> None:
            if (unsent := self.transport.get_write_buffer_size()) == before > 0:
                self.transport.abort()
            else:
                self._next_look = self.loop.call_later(seconds, self._look, unsent)

        def connection_lost(self, failure: Exception | None) -> None:
            self._next_look.cancel()
            super().connection_lost(failure)

    return Protocol


def serve(settings: Settings) -> None:
    """On SIGTERM or Ctrl-C no new connection is accepted, and the requests in flight are finished."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # uvicorn passes the signal on once it has drained
    logs.configure(settings.log_level)
    for name in unknown_variables():
        logging.getLogger("weakiv").warning("%s is no setting of the server, and has no effect on it", name)
    uvicorn.run(
        create_app(settings),
        host=settings.host,
        port=settings.port,
        workers=1,
        lifespan="on",
        ws="none",
        http=_impatient(settings.read_timeout),
        timeout_graceful_shutdown=math.ceil(settings.max_seconds + settings.read_timeout),
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_keep_alive=75,  # longer than a load balancer's usual 60 seconds
    )
