"""Generated requests against the schema, and a bounded soak at twice capacity. Both stay on loopback."""

import os
import resource
import signal
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import pytest

from benchmarks.measure import megabytes
from tests.support import ROOT
from tests.support.designs import model, study
from tests.support.load import HEAVY, is_alive, misjudged, running, sent
from tests.support.server import Server, encode, request, wait_until

pytestmark = pytest.mark.system

CONFORMANCE = ("status_code", "content_type", "response_headers", "response_schema")
CHECKS = ",".join(["not_a_server_error", *(f"{name}_conformance" for name in CONFORMANCE)])


def test_schemathesis_finds_no_500_and_no_response_off_the_schema(tmp_path):
    with Server(max_work=2e10) as server:
        command = [
            sys.executable,
            "-m",
            "schemathesis.cli",
            "run",
            str(ROOT / "openapi/openapi.json"),
            "--url",
            server.url,
        ]
        command += ["--checks", CHECKS, "--seed", "1", "--max-examples", "60", "--suppress-health-check", "all"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=2400, check=False)
        assert done.returncode == 0, done.stdout[-6000:]
        assert all(
            f'"route": "/v1/{route}"' in server.log for route in ("analyze/file", "batch", "simulate", "columns")
        )
        assert '"status": 500' not in server.log


def test_a_soak_gives_only_right_answers_or_clean_refusals_in_flat_memory():
    as_json, csv = {"Content-Type": "application/json"}, (ROOT / "examples/grouped.csv").read_bytes()
    calls = [
        (200, "/v1/analyze", {"content": encode(request(study(), model())), "headers": as_json}),
        (200, "/v1/analyze", {"content": encode(request(study(n=9000), model(absorb=["firm"]))), "headers": as_json}),
        (200, "/v1/analyze/file?format=html", {"files": {"file": csv}, "data": {"formula": "y ~ 0 | x ~ C(group)"}}),
        (200, "/v1/simulate", {"content": encode(request(study(), model())), "headers": as_json}),
        (422, "/v1/analyze", {"content": encode(request(study(), model(9))), "headers": as_json}),
        (400, "/v1/analyze/file", {"files": {"file": b"\x1f\x8b broken"}, "data": {"formula": "y ~ 1 | x ~ z"}}),
        (413, "/v1/analyze", {"content": b" " * 5_000_000, "headers": as_json}),
    ]
    capacity = (2 + 1) + (3 + 1)  # the heavy lane's places, and the small one's
    with Server(workers=2, max_queue=1, max_small_queue=1, max_body_bytes=4_000_000) as server:
        expected = [server.http.post(path, **fields) for _, path, fields in calls]
        assert [each.status_code for each in expected] == [status for status, _, _ in calls]

        def caller(first):
            seen = Counter()
            with httpx.Client(base_url=server.url, timeout=120, trust_env=False) as http:
                for turn in range(first, first + 150):
                    _, path, fields = calls[i := turn % len(calls)]
                    response = http.post(path, **fields)
                    if response.status_code == 503:
                        assert (response.json()["code"], "retry-after" in response.headers) == ("busy", True)
                    else:
                        assert response.content == expected[i].content
                    seen[response.status_code] += 1
            return seen

        statuses, memory = Counter(), []
        with ThreadPoolExecutor(2 * capacity) as pool:
            for _ in range(5):
                statuses += sum(pool.map(caller, range(2 * capacity)), Counter())
                memory.append(sum(megabytes("VmRSS", pid) for pid in (server.process.pid, *server.workers)))
        print(dict(statuses), [round(each) for each in memory])
        assert statuses.keys() == {200, 400, 413, 422, 503}
        assert memory[-1] < 1.05 * max(memory[:2])
        assert server.metric("weakiv_worker_restarts_total") == 0
        wait_until(lambda: not list(server.temp.iterdir()))


def test_a_soak_with_workers_killed_callers_stalled_and_the_disk_full():
    csv = (ROOT / "examples/grouped.csv").read_bytes()
    calls = [
        ("/v1/analyze", {"content": encode(request(study(), model()))}),
        ("/v1/analyze", {"content": encode(request(study(n=9000), model(absorb=["firm"])))}),
        ("/v1/analyze/file", {"files": {"file": csv + b"\n" * 300_000}, "data": {"formula": "y ~ 0 | x ~ C(group)"}}),
        ("/v1/batch", {"content": encode(misjudged(10))}),
    ]
    capacity, unlimited = (2 + 1) + (3 + 1), resource.RLIM_INFINITY
    with Server(workers=2, max_queue=1, max_small_queue=1, read_timeout=2) as server:
        expected, seen = [server.http.post(path, **fields).content for path, fields in calls], set(server.workers)

        def caller(first):
            outcomes = Counter()
            with httpx.Client(base_url=server.url, timeout=120, trust_env=False) as http:
                for turn in range(first, first + 100):
                    path, fields = calls[i := turn % len(calls)]
                    response = http.post(path, **fields)
                    assert response.content == expected[i] or "retry-after" in response.headers
                    outcomes[response.json().get("code", "right")] += 1
                    time.sleep(0.05 * (response.status_code == 503))
            return outcomes

        def limit_files(size):
            for pid in server.workers:
                with suppress(ProcessLookupError):
                    resource.prlimit(pid, resource.RLIMIT_FSIZE, (size, unlimited))

        outcomes, memory = Counter(), []
        with ThreadPoolExecutor(2 * capacity) as pool:
            for _ in range(5):
                with (
                    sent(server, "/v1/analyze", b" " * 1000, 2_000_000),
                    sent(server, "/v1/batch", calls[3][1]["content"]),
                ):
                    pending = pool.map(caller, range(2 * capacity))
                    for size in (100_000, unlimited):
                        limit_files(size)
                        time.sleep(1.5)
                        os.kill(wait_until(lambda: running(server)).pop(), signal.SIGKILL)
                    outcomes += sum(pending, Counter())
                wait_until(lambda: server.metric("weakiv_workers") == 3)
                seen |= set(server.workers)
                memory.append(megabytes("VmRSS", server.process.pid))
        print(dict(outcomes), [round(each) for each in memory])
        assert {"right", "busy", "worker_lost", "disk_full"} == outcomes.keys() - {"no_worker"}
        assert memory[-1] < 1.1 * max(memory[:2])
        wait_until(lambda: not list(server.temp.iterdir()) and server.metric(HEAVY) == 0)
    assert not any(map(is_alive, seen))
