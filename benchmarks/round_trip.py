"""Statistics with four instruments over HTTP on loopback: alone, in a batch, from several callers, and under load."""

import http.client
import json
import socket
import statistics
import subprocess
import sys
import time
import timeit
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import replace

from fastapi import FastAPI

import weakiv
from benchmarks.measure import ONE_THREAD, duration
from tests.support.load import misjudged, simulation

trivial = FastAPI()


@trivial.post("/v1/analyze")
async def nothing(body: dict[str, object]) -> dict[str, int]:
    return {"fields": len(body)}


@contextmanager
def served(*command: str) -> Iterator[int]:
    """A server on loopback, and its port."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    arguments = [sys.executable, "-m", *command, "--port", str(port)]
    with subprocess.Popen(arguments, env=ONE_THREAD, stderr=subprocess.DEVNULL) as server:
        try:
            for _ in range(6000):
                assert server.poll() is None, "the server did not start"
                with suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.01)
            yield port
        finally:
            server.terminate()


def timed(port: int, body: bytes, count: int, path: str = "/v1/analyze") -> list[float]:
    """The seconds of each call, over one connection."""
    with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:

        def call() -> None:
            connection.request("POST", path, body, {"Content-Type": "application/json"})
            response = connection.getresponse()
            assert response.read()
            assert response.status == 200

        return timeit.repeat(call, number=1, repeat=count)


def per_second(port: int, body: bytes, callers: int) -> float:
    started = time.perf_counter()
    with ThreadPoolExecutor(callers) as pool:
        list(pool.map(lambda _: timed(port, body, 250), range(callers)))
    return 250 * callers / (time.perf_counter() - started)


def beside_heavy_work(port: int, body: bytes) -> list[float]:
    """While one caller sends simulations, and another batches whose work the estimate misses."""
    loads = ((simulation(20_000), "/v1/simulate"), (misjudged(200), "/v1/batch"))
    with ThreadPoolExecutor() as pool:
        pending, times = [pool.submit(timed, port, json.dumps(each).encode(), 3, path) for each, path in loads], []
        while not any(each.done() for each in pending):
            times += timed(port, body, 50)
        assert all(each.result() for each in pending)
    return times


def main() -> None:
    from benchmarks.contenders import CASES

    case = replace(CASES["small"], k=4, p=2)
    document = weakiv.statistics(case.frame(), case.formula).model_dump(exclude_none=True)
    body, started = json.dumps(document).encode(), time.perf_counter()
    with served("weakiv", "serve", "--workers", "1") as port:
        timed(port, body, 1)
        print(f"First answer after a cold start: {duration(time.perf_counter() - started)}.")
        with served("uvicorn", "benchmarks.round_trip:trivial", "--no-access-log") as floor:
            rounds = [[statistics.median(timed(each, body, 200)) for each in (port, floor)] for _ in range(15)]
        idle, other = map(min, zip(*rounds, strict=True))
        print(f"Statistics over HTTP: {duration(idle)}, {idle / other:.1f}x a trivial route ({duration(other)}).")
        screen = json.dumps({"requests": [document] * 1000}).encode()
        (batch,) = timed(port, screen, 1, "/v1/batch")
        print(f"1,000 in one batch: {duration(batch)}, {batch / sum(timed(port, body, 1000)):.2f} of 1,000 calls.")
        one, two = (max(per_second(port, body, callers) for _ in range(3)) for callers in (1, 4))
        print(f"Two processes against one: {two:.0f} and {one:.0f} a second, {two / one:.2f}x.")
        tail = statistics.quantiles(beside_heavy_work(port, body), n=100)[-1]
        print(f"Beside heavy work the 99th percentile is {duration(tail)}, {tail / idle:.1f}x the idle median.")
    with served("weakiv", "serve", "--workers", "2") as port:
        three = max(per_second(port, body, 4) for _ in range(3))
        print(f"With `--workers 2`, which is three processes: {three:.0f} a second, {three / two:.2f}x `--workers 1`.")
        (spread,) = timed(port, screen, 1, "/v1/batch")
        print(f"The batch over two workers: {duration(spread)}, {batch / spread:.2f}x as fast as in one.")


if __name__ == "__main__":
    main()
