"""A model has one answer, whatever ran before it and however its data arrive."""

import json
import random
import subprocess
from functools import cache

import polars as pl
import pyreadstat
import pytest

import weakiv
from tests.support.batches import panel, random_batch
from tests.support.files import zipped
from tests.support.results import TABLES, analyze, assert_close, assert_same_results
from tests.support.server import PROGRAM, Server, answer
from weakiv.client import arguments, local
from weakiv.limits import Budget
from weakiv.schemas.requests import BatchRequest
from weakiv.schemas.validation import parse_python
from weakiv.tables.frame import FrameTable

SEEDS = range(4)


def each_alone(batch, data):
    return [[analyze(data, **member) for member in members] for _, members in batch]


@cache
def case(seed):
    """The table, the requests, and for each request the answers of its members alone."""
    data, batch = panel(seed), random_batch(seed)
    return data, [request for request, _ in batch], each_alone(batch, data)


def assert_as_alone(response, alone):
    entries = response["results"] if isinstance(response, dict) else response.model_dump()["results"]
    assert [entry["error"] for entry in entries if "error" in entry] == []
    assert_close([entry["result"] for entry in entries], [each for members in alone for each in members], rel=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
def test_members_are_as_they_are_alone_in_any_order(seed):
    data, requests, alone = case(seed)
    order = random.Random(seed).sample(range(len(requests)), len(requests))
    for positions in (order, order[::-1]):
        assert_as_alone(weakiv.batch([requests[i] for i in positions], data), [alone[i] for i in positions])


@pytest.mark.parametrize("seed", SEEDS[:2])
def test_so_are_those_whose_effects_are_solved_by_iteration(seed, monkeypatch):
    """With over 32 terms a rare dummy is not centred, so its name does not say which column was solved for."""
    monkeypatch.setattr("weakiv.reduce.design.effects_hat.DIRECT_LEVELS", 0)
    pair = [{"model": f"y ~ {controls} | firm + year | x ~ z1 + rare"} for controls in ("1", "c*")]
    data, batch = panel(seed), random_batch(seed) + [(each, [each]) for each in pair]
    assert_as_alone(weakiv.batch([request for request, _ in batch], data), each_alone(batch, data))


@pytest.mark.parametrize("seed", SEEDS)
def test_switching_the_cache_off_changes_nothing(seed):
    from weakiv.analysis.batch import Batch
    from weakiv.cache import NO_CACHE

    data, requests, _ = case(seed)
    request = parse_python(BatchRequest, arguments.batch(requests).fields)
    without = Batch(Budget(), FrameTable(data), NO_CACHE).entries(request)
    assert list(without) == weakiv.batch(requests, data).results


WRITERS = {
    "csv": pl.DataFrame.write_csv,
    "parquet": pl.DataFrame.write_parquet,
    "dta": lambda data, path: pyreadstat.write_dta(data, str(path)),
    "json": pl.DataFrame.write_json,
}


@pytest.mark.parametrize(("seed", "kind"), list(zip(SEEDS, WRITERS, strict=True)))
def test_a_file_answers_as_a_frame(seed, kind, tmp_path):
    data, requests, alone = case(seed)
    WRITERS[kind](data, path := tmp_path / "data")
    assert_as_alone(weakiv.batch(requests, path), alone)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_streamed_file_differs_only_in_what_needs_the_rows(seed, tmp_path, monkeypatch):
    data, _, alone = case(seed)
    data.write_csv(path := tmp_path / "data")
    monkeypatch.setattr(local, "_LARGE_FILE", 0)
    assert_close(each_alone(random_batch(seed), path), alone, rel=1e-8, ignore=("influence",))


@pytest.mark.parametrize("writer", ["write_csv", "write_json", "write_ndjson", "write_excel", "write_parquet"])
def test_an_r_call_makes_dummies_of_words_from_any_file(writer, tmp_path):
    data = panel(0).select("y", "x", "z1", town=pl.format("town {}", "school"), is_old=pl.col("year") > 4)
    getattr(data, writer)(path := tmp_path / "data.xlsx")
    call = "feols(y ~ town + is_old | x ~ z1, data = d)"
    assert_same_results(analyze(path, call), analyze(data, call), tables=(*TABLES, "coefficients"))


def test_two_workers_and_the_client_answer_as_one_model_alone():
    with Server(workers=2) as server, weakiv.Client(server.url) as client:
        for seed in SEEDS[:2]:
            data, requests, alone = case(seed)
            assert_as_alone(client.batch(requests, data), alone)
            # Blank lines make the upload large, so that it is spread over the workers from the start.
            padded = data.write_csv().encode() + b"\n" * 2**21
            request = arguments.batch(requests).fields
            assert_as_alone(answer(server.upload(padded, "/v1/batch/file", request=request)), alone)


def test_a_script_sees_the_same_table_by_every_way_in(api, tmp_path):
    script = "xtset firm wave, delta(5)\ngen lagged = L.w2\nivreg2 y lagged (x = z1) if female, bw(3) robust"
    data, path, packed = panel(0), tmp_path / "d.csv", tmp_path / "d.zip"
    data.write_csv(path)
    packed.write_bytes(zipped(**{"d.csv": path.read_bytes()}))
    expected = analyze(data, script)
    assert (expected["sample"]["covariance"]["time"], expected["model"]["time"]) == ("wave", None)
    columns = {name: data[name].to_list() for name in data.columns}
    with weakiv.Client(api.url) as client:
        ways = [analyze(each, script) for each in (path, packed, columns, data.to_pandas(), data.lazy())]
        ways += [client.analyze(each, script).model_dump() for each in (data, path, packed, columns)]
        ways += [client.batch({"model": script, "data": each}).results[0].result.model_dump() for each in (data, path)]
    ways += [answer(api.upload(packed, formula=script)), api.analyze(columns, script)]
    command = [*PROGRAM, "analyze", path, "--formula", script, "--format", "json"]
    ways += [json.loads(subprocess.run(command, capture_output=True, check=True).stdout)]
    for found in ways:
        found["notes"] = [note for note in found["notes"] if note["code"] != "member_chosen"]  # which file of the zip
        assert_close(found, expected, rel=1e-8)
