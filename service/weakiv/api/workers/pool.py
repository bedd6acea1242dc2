"""Worker processes that are kept running, each with one job at a time.

Processes rather than threads: parsing holds the interpreter's lock, and only a process can be
stopped when it overruns or be lost to the kernel without taking the server with it.
"""

import asyncio
import logging
import os
import pickle
import signal
import sys
from asyncio.subprocess import PIPE, Process
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from weakiv.api.metrics import Metrics
from weakiv.api.settings import Settings
from weakiv.api.workers.messages import HEADER_BYTES, INTERRUPT, Answer, Job, framed, refusal
from weakiv.api.workers.scratch import sweep
from weakiv.errors import Busy, LimitExceeded
from weakiv.limits import over_limit

log = logging.getLogger("weakiv")

# Sums that are split among threads round differently, so arithmetic has one. Reading files may have more.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "RAYON_NUM_THREADS"), "1"
)
_ASKS, _BETWEEN_ASKS = 25, 0.02
"""A job that does not give up in that time is inside a library, and its worker is killed."""
_START_SECONDS, _PATIENCE = 120, 10


class CannotStart(OSError):
    """A worker ended, or hung, before it was ready."""


def _why_no_start(status: int | None) -> str:
    ending = f"was not ready within {_START_SECONDS} s"
    if status is not None:
        ending = f"ended {f'by signal {-status}' if status < 0 else f'with status {status}'} before it was ready"
    cause = "Any message of its own is above. Check the memory that the server may use, and that weakiv imports."
    if os.name == "posix":
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            cause = (
                f"Virtual memory is limited to {limit / 2**30:.1f} GiB (`ulimit -v`), and numerical libraries reserve "
                "far more of it than they use. Lift that limit, and set WEAKIV_MAX_MEMORY_BYTES instead."
            )
    return f"A worker {ending}. {cause}"


async def _answer_from(worker: Process) -> Answer:
    assert worker.stdout is not None
    size = int.from_bytes(await worker.stdout.readexactly(HEADER_BYTES))
    answer: Answer = pickle.loads(await worker.stdout.readexactly(size))
    return answer


async def _kill(worker: Process) -> None:
    with suppress(ProcessLookupError):
        worker.kill()
    assert worker.stdout is not None
    await worker.stdout.read()  # a pipe that is left full is never seen to close
    await worker.wait()


class Run:
    """A job in a worker. The worker goes back to the pool by itself when it has answered."""

    def __init__(self, worker: Process, job: Job, idle: asyncio.LifoQueue[Process], max_seconds: float) -> None:
        self._worker = worker
        self.answer = asyncio.ensure_future(self._perform(job, idle, max_seconds))

    async def _perform(self, job: Job, idle: asyncio.LifoQueue[Process], max_seconds: float) -> Answer:
        worker = self._worker
        assert worker.stdin is not None
        try:
            async with asyncio.timeout(max_seconds):
                worker.stdin.write(framed(job))
                answer = await _answer_from(worker)
        except (TimeoutError, EOFError, OSError, RuntimeError) as failure:
            await _kill(worker)
            if isinstance(failure, TimeoutError):
                cure = "Ask for less, or run it locally with `weakiv analyze`."
                return refusal(over_limit("max_seconds", max_seconds, "The time in seconds", cure))
            if worker.returncode in (-signal.SIGABRT, -signal.SIGSEGV):  # its own doing, so a retry would not help
                detail = "The request needs more memory than the server has, or the file is damaged. Try it locally."
                return refusal(LimitExceeded("out_of_memory", detail))
            detail = "The worker stopped during the request. Retry; if it recurs, the request needs too much memory."
            return refusal(Busy("worker_lost", detail))
        idle.put_nowait(worker)
        return answer

    async def ends_within(self, seconds: float) -> bool:
        return self.answer.done() or bool((await asyncio.wait([self.answer], timeout=seconds))[0])

    async def stop(self) -> None:
        for _ in range(_ASKS):
            if self.answer.done():
                return
            with suppress(ProcessLookupError):
                self._worker.send_signal(INTERRUPT)
            await self.ends_within(_BETWEEN_ASKS)
        if not self.answer.done():
            with suppress(ProcessLookupError):
                self._worker.kill()
            await asyncio.wait([self.answer])


class Pool:
    """One more worker than `settings.workers`, so that one is always left for small requests."""

    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self._settings, self._metrics = settings, metrics
        self._idle: asyncio.LifoQueue[Process] | None = None
        self._workers: set[Process] = set()
        self._cannot_start = False
        metrics.workers.set_function(lambda: self.live)

    @property
    def is_running(self) -> bool:
        """False where the application is mounted without a lifespan, as under httpx's ASGITransport."""
        return self._idle is not None

    @property
    def live(self) -> int:
        return sum(worker.returncode is None for worker in self._workers)

    async def _spawn(self) -> Process:
        settings = self._settings
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("WEAKIV_")}
        variables = inherited | _ONE_THREAD | {"POLARS_MAX_THREADS": str(settings.threads_per_worker)}
        # -P keeps the working directory off the worker's import path.
        arguments = map(str, filter(None, ("-P", "-m", "weakiv.api.workers.worker", os.getpid(), settings.temp_dir)))
        worker = await asyncio.create_subprocess_exec(
            sys.executable, *arguments, stdin=PIPE, stdout=PIPE, env=variables
        )
        try:
            await asyncio.wait_for(_answer_from(worker), _START_SECONDS)
        except (EOFError, TimeoutError) as failure:
            await asyncio.wait([asyncio.ensure_future(worker.wait())], timeout=1)
            status = worker.returncode
            await _kill(worker)
            raise CannotStart(_why_no_start(None if isinstance(failure, TimeoutError) else status)) from None
        except BaseException:
            await _kill(worker)
            raise
        self._workers.add(worker)
        return worker

    async def _keep_alive(self, worker: Process, idle: asyncio.LifoQueue[Process]) -> None:
        try:
            while True:
                idle.put_nowait(worker)
                status = await worker.wait()
                self._workers.remove(worker)
                log.warning("worker ended", extra={"fields": {"pid": worker.pid, "exit_status": status}})
                self._metrics.restarts.inc()
                while worker not in self._workers:
                    try:
                        worker, self._cannot_start = await self._spawn(), False
                    except OSError as failure:
                        self._cannot_start = True
                        log.error("a worker could not be started", extra={"fields": {"reason": str(failure)}})
                        await asyncio.sleep(1)
        finally:
            with suppress(ProcessLookupError):
                worker.kill()
            await worker.wait()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        await asyncio.to_thread(sweep, self._settings.temp_dir)
        started = await asyncio.gather(
            *(self._spawn() for _ in range(self._settings.workers + 1)), return_exceptions=True
        )
        workers = [each for each in started if isinstance(each, Process)]
        if failure := next((each for each in started if isinstance(each, BaseException)), None):
            log.error("a worker could not be started", extra={"fields": {"reason": str(failure)}})
            await asyncio.gather(*map(_kill, workers))
            raise failure
        self._idle = asyncio.LifoQueue()
        keepers = [asyncio.create_task(self._keep_alive(worker, self._idle)) for worker in workers]
        await asyncio.sleep(0)
        try:
            yield
        finally:
            self._idle = None
            for keeper in keepers:
                keeper.cancel()
            await asyncio.gather(*keepers, return_exceptions=True)

    async def until_live(self, count: int) -> None:
        """Or until it is plain that the replacements are not coming."""
        for _ in range(50 * _PATIENCE):
            if self.live >= count or self._cannot_start:
                return
            await asyncio.sleep(0.02)

    async def start(self, job: Job) -> Run:
        assert self._idle is not None
        while True:
            if not self.live:
                await self.until_live(1)
            if not self.live:
                raise Busy("no_worker", "No worker is running. Retry, or tell the server's operator.")
            with suppress(TimeoutError):
                async with asyncio.timeout(0.5):
                    worker = await self._idle.get()
                if worker.returncode is None:
                    return Run(worker, job, self._idle, self._settings.max_seconds)
