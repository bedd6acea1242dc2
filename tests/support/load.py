"""Requests that take time, connections that misbehave, and what the workers are doing."""

import socket
from contextlib import contextmanager
from pathlib import Path

SMALL = {"reported": {"estimate": 1, "std_error": 0.5, "first_stage_f": 12}}
HEAVY = 'weakiv_requests_in_flight{lane="heavy"}'


def simulation(draws):
    group = {"first_stage": 0.1, "var_u": 1, "cov_uv": 0.5, "var_v": 1}
    return {"design": {"n": 10_000, "groups": [group] * 50}, "options": {"draws": draws}}


@contextmanager
def sent(server, path, body, length=None, media="application/json"):
    """A request on a connection of its own, which is dropped at the end."""
    with socket.create_connection(("127.0.0.1", server.port), timeout=30) as connection:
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


def misjudged(count=1000):
    """A small body that takes seconds, though the estimate of its work is slight: each request names no column."""
    data = {f"{'column of the survey ' * 3}{i}": [1] for i in range(3000)}
    model = {"outcome": "column of the survey " * 3, "endogenous": "x", "instruments": "z"}
    return {"data": data, "requests": [{"model": model}] * count}


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    except OSError:
        return False
