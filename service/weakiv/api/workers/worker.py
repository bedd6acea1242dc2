"""A worker process: reads jobs from its standard input and writes answers, until the input closes."""

import gc
import json
import os
import pickle
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from types import FrameType
from typing import BinaryIO, NoReturn

from weakiv.api.examples import DATA, MODEL
from weakiv.api.workers.messages import GIVEN_UP, HEADER_BYTES, INTERRUPT, Answer, Job, framed
from weakiv.api.workers.operations import perform
from weakiv.api.workers.scratch import sweep
from weakiv.limits import Limits


def _warm_up() -> None:
    """Trace the tF, VtF and CLR curves at the usual level, so that no first request waits for them."""
    for instruments in (["z1"], ["z1", "z2"]):
        body = json.dumps({"data": DATA, "model": {**MODEL, "instruments": instruments}})
        perform(Job("analyze", body.encode(), Limits()))
    gc.freeze()
    gc.set_threshold(20_000)


class _Interrupted(KeyboardInterrupt):
    """No handler of errors catches it."""


def _interrupt(_: int, frame: FrameType | None) -> None:
    """Only inside a job, and never inside an import, which would leave a module half made. The server asks again."""
    while frame is not None and "importlib" not in frame.f_code.co_filename:
        if frame.f_code is perform.__code__:
            raise _Interrupted
        frame = frame.f_back


def _end_without_the_server(temp_dir: Path | None) -> NoReturn:
    time.sleep(0.1)  # for the kernel to release the server's locks
    sweep(temp_dir)
    os._exit(0)


def _watch(server: int, temp_dir: Path | None) -> None:
    while os.getppid() == server:
        time.sleep(0.25)
    _end_without_the_server(temp_dir)


def _serve(jobs: BinaryIO, answers: BinaryIO) -> None:
    answer = Answer(b"ready")
    while True:
        answers.write(framed(answer))
        answers.flush()
        del answer
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if not (header := jobs.read(HEADER_BYTES)):
            return
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a request in flight is finished
        try:
            answer = perform(pickle.loads(jobs.read(int.from_bytes(header))))
        except _Interrupted:
            answer = Answer(b"", status=GIVEN_UP)


def main() -> None:
    server, temp_dir = int(sys.argv[1]), Path(sys.argv[2]) if sys.argv[2:] else None
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and the server decides when to stop
    signal.signal(INTERRUPT, _interrupt)
    if os.name == "posix":
        threading.Thread(target=_watch, args=(server, temp_dir), daemon=True).start()
    _warm_up()
    answers = os.fdopen(os.dup(1), "wb")
    # What a library prints may quote the caller's data, so it goes neither to the answers nor to the log.
    for descriptor in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    with suppress(OSError, EOFError, pickle.UnpicklingError):  # the server is gone
        _serve(sys.stdin.buffer, answers)
    _end_without_the_server(temp_dir)


if __name__ == "__main__":
    main()
