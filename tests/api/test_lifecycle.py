"""Queues, disconnects, lost workers and shutdown. Each test waits for a state, and times nothing."""

import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.support.load import HEAVY, heavy, is_listening, sent, served, simulation, started
from tests.support.server import Server, answer, problem, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds the workers through /proc")

ENDLESS = heavy(simulation(1_000_000))
PART_OF_AN_UPLOAD = "/v1/analyze/file", b"x" * 2_000_000, 9_000_000, "multipart/form-data; boundary=a"


@pytest.fixture(scope="module")
def server():
    with Server(max_queue=1, read_timeout=600) as server:
        yield server


def test_a_full_queue_gives_503_while_small_requests_are_served(idle):
    with sent(idle, "/v1/simulate", ENDLESS), sent(idle, "/v1/simulate", ENDLESS):
        wait_until(lambda: idle.metric(HEAVY) == 2)
        response = idle.post("/v1/simulate", simulation(1_000_000))
        assert (problem(response, 503)["code"], int(response.headers["retry-after"]) > 0) == ("busy", True)
        assert served(idle)["recommendation"]["verdict"] == "weak"
        assert idle.http.get("/healthz").status_code == 200
        assert idle.metric(HEAVY) == 2
    wait_until(lambda: idle.metric(HEAVY) == 0)  # the callers left, so their work is stopped


def test_an_upload_that_breaks_off_leaves_no_file_or_slot(idle):
    with sent(idle, *PART_OF_AN_UPLOAD):
        wait_until(lambda: list(idle.temp.iterdir()))
        assert idle.metric(HEAVY) == 1
    wait_until(lambda: not list(idle.temp.iterdir()) and idle.metric(HEAVY) == 0)


def test_nor_does_one_that_stalls():
    with Server(read_timeout=1) as server, sent(server, *PART_OF_AN_UPLOAD) as connection:
        assert connection.recv(100).startswith(b"HTTP/1.1 408")
        wait_until(lambda: not list(server.temp.iterdir()) and server.metric(HEAVY) == 0)


@pytest.mark.parametrize(
    ("death", "status", "code"), [("SIGKILL", 503, "worker_lost"), ("SIGABRT", 413, "out_of_memory")]
)
def test_killed_workers_are_replaced(idle, death, status, code):
    before, restarts = idle.workers, idle.metric("weakiv_worker_restarts_total")
    with ThreadPoolExecutor() as pool:
        with started(idle, jobs=1):
            pending = pool.submit(idle.post, "/v1/simulate", ENDLESS)
        for pid in before:
            os.kill(pid, signal.Signals[death])
        assert problem(pending.result(), status)["code"] == code
    wait_until(lambda: idle.metric("weakiv_worker_restarts_total") == restarts + 2)
    wait_until(lambda: idle.metric("weakiv_workers") == 2)
    assert served(idle)
    assert not set(before) & set(idle.workers)


def test_workers_share_the_cores_and_hold_no_settings(idle):
    variables = Path(f"/proc/{idle.workers[0]}/environ").read_bytes().split(b"\0")
    assert {b"OPENBLAS_NUM_THREADS=1", b"POLARS_MAX_THREADS=1", b"RAYON_NUM_THREADS=1"} <= set(variables)
    assert not any(each.startswith(b"WEAKIV_") for each in variables)


def test_a_request_that_overruns_is_stopped():
    with Server(max_seconds=0.5) as server:
        problem(server.post("/v1/simulate", ENDLESS), 413, "max_seconds")
        assert served(server)


def test_sigterm_finishes_the_requests_in_flight():
    with Server() as server, ThreadPoolExecutor() as pool:
        workers = server.workers
        for pid in workers:  # so that neither request can end before the signal comes
            os.kill(pid, signal.SIGSTOP)
        pending = [pool.submit(server.post, "/v1/simulate", heavy(simulation(500))) for _ in range(2)]
        try:
            wait_until(lambda: server.metric(HEAVY) == 2)
            server.process.terminate()
            wait_until(lambda: not is_listening(server))
        finally:
            for pid in workers:
                os.kill(pid, signal.SIGCONT)
        assert [answer(each.result())["draws"] for each in pending] == [500] * 2
        assert server.process.wait(120) == 0
        assert not any(Path(f"/proc/{pid}").exists() for pid in workers)
