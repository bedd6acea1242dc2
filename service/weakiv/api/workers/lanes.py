"""Admission: a bounded queue for small requests and another for heavy ones.

A request starts as small unless its body is large. It then runs with a small allowance of work and of time. If either
runs out it becomes a heavy one, so the cost need not be guessed from the bytes, and a wrong estimate holds up no one.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from dataclasses import replace

from weakiv.api.metrics import Metrics
from weakiv.api.settings import Settings
from weakiv.api.workers import spreading
from weakiv.api.workers.messages import Answer, Job
from weakiv.api.workers.pool import Pool, Run
from weakiv.errors import Busy

SMALL_BYTES = 2**20
SMALL_WORK, SMALL_SECONDS = 2e9, 0.25


class CallerLeft(Exception):
    """So its job was given up."""


class Lane:
    """Counts the requests that are being received, waiting or running."""

    def __init__(self, name: str, places: int, metrics: Metrics) -> None:
        self._name, self._places, self._taken = name, places, 0
        metrics.in_flight.labels(name).set_function(lambda: self._taken)

    def enter(self) -> None:
        if self._taken >= self._places:
            raise Busy("busy", f"The queue for {self._name} requests is full. Retry after the time in Retry-After.")
        self._taken += 1

    def leave(self) -> None:
        self._taken -= 1


class Ticket:
    def __init__(self, lane: Lane, heavy: Lane) -> None:
        lane.enter()
        self.lane, self._heavy = lane, heavy

    @property
    def is_heavy(self) -> bool:
        return self.lane is self._heavy

    def make_heavy(self) -> None:
        if not self.is_heavy:
            self._heavy.enter()
            self.lane.leave()
            self.lane = self._heavy


class Lanes:
    def __init__(self, settings: Settings, pool: Pool, metrics: Metrics) -> None:
        self._pool = pool
        self._small = Lane("small", settings.workers + 1 + settings.max_small_queue, metrics)
        self._heavy = Lane("heavy", settings.workers + settings.max_queue, metrics)
        self._heavy_workers = asyncio.Semaphore(settings.workers)
        self._heavy_running = 0
        self._small_limits = replace(settings.limits, max_work=min(settings.max_work, SMALL_WORK))

    @contextmanager
    def admit(self, declared_bytes: int) -> Iterator[Ticket]:
        ticket = Ticket(self._heavy if declared_bytes > SMALL_BYTES else self._small, self._heavy)
        try:
            yield ticket
        finally:
            ticket.lane.leave()

    def _is_final(self, answer: Answer, job: Job) -> bool:
        return not answer.out_of_work or job.limits == self._small_limits

    @asynccontextmanager
    async def _heavy_place(self) -> AsyncIterator[None]:
        async with self._heavy_workers:
            self._heavy_running += 1
            try:
                yield
            finally:
                self._heavy_running -= 1

    async def _perform(self, jobs: list[Job]) -> list[Answer]:
        """Each in a worker of its own. If one is refused, that is the only answer; then, as when the caller leaves,
        the others are stopped."""
        runs = list[Run]()
        try:
            await self._pool.until_live(self._heavy_running + 1)  # the last one is for small requests
            for job in jobs:
                runs.append(await self._pool.start(job))
            waiting = {run.answer for run in runs}
            while waiting:
                done, waiting = await asyncio.wait(waiting, return_when=asyncio.FIRST_COMPLETED)
                if refused := [each.result() for each in done if each.result().code]:
                    return refused[:1]
            return [run.answer.result() for run in runs]
        finally:
            await asyncio.gather(*(run.stop() for run in runs))

    async def _spread(self, job: Job) -> Answer | None:
        """Over this request's own place, and every heavy one that is free."""
        async with AsyncExitStack() as places:
            workers = 1
            while not self._heavy_workers.locked():
                await places.enter_async_context(self._heavy_place())
                workers += 1
            answers = await self._perform(spreading.shares(job, workers))
        return await asyncio.to_thread(spreading.joined, answers, job)

    async def _run_heavy(self, job: Job, run: Run | None) -> Answer:
        """A small job that is still running keeps its worker if a heavy place is free, and else starts again."""
        if run is not None and self._heavy_workers.locked():
            await asyncio.shield(run.stop())
            run = None
        async with self._heavy_place():
            is_spread = spreading.can_spread(job) and not self._heavy_workers.locked()
            try:
                if (
                    run is not None
                    and not is_spread
                    and self._is_final(answer := await asyncio.shield(run.answer), job)
                ):
                    return answer
            finally:
                if run is not None:
                    await run.stop()
            return (await self._spread(job) if is_spread else None) or (await self._perform([job]))[0]

    async def run(self, ticket: Ticket, job: Job, caller_leaves: Callable[[], Awaitable[object]]) -> Answer:
        if not self._pool.is_running:
            from weakiv.api.workers.operations import perform

            return await asyncio.to_thread(perform, job)
        small = None
        if not ticket.is_heavy:
            small = await self._pool.start(replace(job, limits=self._small_limits))
            if await small.ends_within(SMALL_SECONDS) and self._is_final(small.answer.result(), job):
                return small.answer.result()
            try:
                ticket.make_heavy()
            except Busy:
                await small.stop()
                raise
        work, left = asyncio.ensure_future(self._run_heavy(job, small)), asyncio.ensure_future(caller_leaves())
        try:
            await asyncio.wait((work, left), return_when=asyncio.FIRST_COMPLETED)
        finally:
            left.cancel()
            work.cancel()
            await asyncio.wait((work, left))
        if work.cancelled():
            raise CallerLeft
        return work.result()
