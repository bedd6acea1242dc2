"""A batch that several workers share gives the bytes that one would."""

import asyncio
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace

import polars as pl
import pytest

from tests.support.designs import study
from tests.support.load import HEAVY, heavy, misjudged, running, sent, served, started
from tests.support.server import Server, answer, encode, problem, wait_until
from weakiv.api.metrics import Metrics
from weakiv.api.settings import Settings
from weakiv.api.workers import spreading
from weakiv.api.workers.messages import Job
from weakiv.api.workers.operations import perform
from weakiv.api.workers.pool import CannotStart, Pool
from weakiv.limits import Limits

DATA = {name: values.tolist() for name, values in study(n=120, k=2).items()}
DATA |= {"wave": list(range(0, 600, 5)), "code": ["1.0", "1.00", "2"] * 40}
MODELS = [
    {"formula": "y ~ 1 | x ~ z1"},
    {"formula": "y ~ l(w1) | x ~ z1", "time": "wave"},
    {"formula": "y ~ nothing | x ~ z1"},
    {"formula": "y ~ C(code) | x ~ z1 + z2"},
    {"formula": "c(y, w1, w2) ~ 1 | x ~ z2"},
]
REQUESTS = [{"model": model} for model in MODELS]


@pytest.mark.parametrize("workers", [2, 3, 9])
def test_shares_join_to_the_same_bytes(workers):
    job = Job("batch", encode({"data": DATA, "requests": REQUESTS}), Limits())
    assert spreading.joined([perform(each) for each in spreading.shares(job, workers)], job).body == perform(job).body


def test_a_batch_near_its_limit_is_left_to_one_worker():
    job = Job("batch", encode({"data": DATA, "requests": REQUESTS}), Limits())
    answers = [perform(each) for each in spreading.shares(job, 2)]
    tight = Limits(max_work=1.01 * max(each.usage.work for each in answers))
    assert spreading.joined(answers, replace(job, limits=tight)) is None


@pytest.mark.skipif(sys.platform != "linux", reason="finds the workers through /proc")
def test_a_batch_takes_the_free_workers_until_its_caller_leaves(api):
    with Server(workers=2) as server:
        with ExitStack() as connection:
            with started(server, jobs=2):
                connection.enter_context(sent(server, "/v1/batch", heavy(misjudged())))
            assert served(server)
        wait_until(lambda: server.metric(HEAVY) == 0 and not running(server))
        # Blank lines make the upload large, and so heavy from the start.
        file, request = pl.DataFrame(DATA).write_csv().encode(), {"requests": REQUESTS}
        padded = file + b"\n" * 2**21
        spread, alone = (each.upload(padded, "/v1/batch/file", request=request) for each in (server, api))
        assert len(answer(spread)["results"]) == 7
        assert spread.content == alone.content


@pytest.mark.skipif(sys.platform != "linux", reason="finds the workers through /proc")
def test_a_lost_share_is_reported_without_waiting_for_the_others():
    with Server(workers=2) as server, ThreadPoolExecutor() as pool:
        with started(server, jobs=2) as sharing:
            pending = pool.submit(server.post, "/v1/batch", heavy(misjudged()))
        os.kill(sharing[0], signal.SIGSTOP)  # this share will never end by itself
        os.kill(sharing[1], signal.SIGKILL)
        problem(pending.result(), 503, "worker_lost")


BREAKS_ONE_MEMBER = """
import sys
if "weakiv.api.workers.worker" in sys.orig_argv:
    from weakiv.analysis import batch
    original = batch.analyze
    batch.analyze = lambda subject, options, budget: 1 / 0 if options.seed == 13 else original(subject, options, budget)
"""


def test_a_members_unforeseen_failure_is_logged_and_the_others_are_returned(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(BREAKS_ONE_MEMBER)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    body = {"data": DATA, "requests": [{"model": MODELS[0], "options": {"seed": seed}} for seed in (0, 13, 0)]}
    with Server(workers=2) as server:
        for content in (encode(body), heavy(body)):
            first, second, third = answer(server.post("/v1/batch", content))["results"]
            assert (second["error"]["code"], first["result"]) == ("internal_error", third["result"])
        wait_until(lambda: server.log.count("ZeroDivisionError") == 2)


@pytest.mark.skipif(sys.platform != "linux", reason="runs /bin/false")
def test_a_worker_that_cannot_start_says_so(monkeypatch):
    async def start():
        async with Pool(Settings(workers=1), Metrics()).running():
            pass

    monkeypatch.setattr(sys, "executable", "/bin/false")
    with pytest.raises(CannotStart, match="ended with status 1 before it was ready"):
        asyncio.run(start())
