"""Requests that take time, connections that misbehave, and what the workers are doing."""

import socket
from contextlib import contextmanager
from pathlib import Path

from tests.support.server import answer, encode, wait_until

SMALL = {"reported": {"estimate": 1, "std_error": 0.5, "first_stage_f": 12}}
HEAVY = 'weakiv_requests_in_flight{lane="heavy"}'


def simulation(draws):
    group = {"first_stage": 0.1, "var_u": 1, "cov_uv": 0.5, "var_v": 1}
    return {"design": {"n": 10_000, "groups": [group] * 50}, "options": {"draws": draws}}


@contextmanager
def sent(server, path, body, length=None, media="application/json"):
    """A request on a connection of its own, which is dropped at the end."""
    with socket.create_connection(("127.0.0.1", server.port), timeout=120) as connection:
        head = (
            f"POST {path} HTTP/1.1\r\nHost: x\r\nContent-Type: {media}\r\nContent-Length: {length or len(body)}\r\n\r\n"
        )
        connection.sendall(head.encode() + body)
        yield connection


def running(server):
    """The workers that are computing, as seen twice."""

    def busy():
        return {pid for pid in server.workers if Path(f"/proc/{pid}/stat").read_text().split()[2] == "R"}

    return busy() & busy()


def heavy(body):
    """Padded, so that it is heavy from the start. A small request that turns out heavy may cost a worker's restart."""
    return encode(body).ljust(2**20 + 1)


def _ticks(pid):
    return int(Path(f"/proc/{pid}/stat").read_text().split()[13])


@contextmanager
def started(server, jobs):
    """On leaving, waits until that many workers have computed for a while, and gives their ids in the list."""
    before, found = {pid: _ticks(pid) for pid in server.workers}, []
    yield found

    def have_begun():
        found[:] = [pid for pid in before if _ticks(pid) > before[pid] + 5]
        return len(found) >= jobs

    wait_until(have_begun)


def served(server):
    """A small request's answer. On a busy machine it can overrun its allowance of time, so it is sent until it fits."""
    return answer(wait_until(lambda: (response := server.post("/v1/analyze", SMALL)).is_success and response))


def misjudged(count=1000):
    """A small body that takes seconds, though the estimate of its work is slight: each request names no column."""
    data = {f"{'column of the survey ' * 3}{i}": [1] for i in range(3000)}
    model = {"outcome": "column of the survey " * 3, "endogenous": "x", "instruments": "z"}
    return {"data": data, "requests": [{"model": model}] * count}


def is_listening(server):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", server.port)) == 0


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    except OSError:
        return False
