"""Past a limit comes a quick refusal, before the allocation. The servers here run under a memory cap."""

import gzip
import io
import shutil
import zipfile
from functools import partial

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from tests.support.designs import model, study
from tests.support.server import PROGRAM, Server, problem, request

CAP = ("prlimit", f"--data={1200 * 2**20}") if shutil.which("prlimit") else ()
FORMULA = "y ~ 1 | x ~ z"
LOW = {
    "max_body_bytes": 2_000_000,
    "max_upload_bytes": 3_000_000,
    "max_expanded_bytes": 5_000_000,
    "max_rows": 1000,
    "max_columns": 20,
    "max_instruments": 5,
    "max_endogenous": 1,
    "max_formula_length": 200,
    "max_batch": 2,
    "max_draws": 1000,
    "max_json_depth": 5,
    "max_jackknife_rows": 100,
}


@pytest.fixture(scope="module")
def low():
    with Server(program=CAP + PROGRAM, **LOW) as server:
        yield server


@pytest.fixture(scope="module")
def capped():
    with Server(program=CAP + PROGRAM) as server:
        yield server


def refused(server, response, limit):
    assert f"WEAKIV_{limit.upper()}" in problem(response, 413, limit)["detail"]
    assert not list(server.temp.iterdir())
    assert server.metric("weakiv_worker_restarts_total") == 0


@pytest.mark.parametrize(
    ("limit", "path", "body"),
    [
        ("max_body_bytes", "/v1/analyze", {"data": {"y": [0] * 1_100_000}}),
        ("max_json_depth", "/v1/analyze", {"data": {"y": [[[[[1]]]]]}}),
        ("max_rows", "/v1/analyze", request(study(n=1001), model())),
        ("max_columns", "/v1/analyze", request(study(), "y ~ C(copies) * w1 * w2 * z2 | x ~ z1")),
        ("max_instruments", "/v1/analyze", request(study(k=6), model(6))),
        ("max_endogenous", "/v1/analyze", request(study(m=2), model(m=2))),
        ("max_formula_length", "/v1/analyze", request(study(), "y ~ " + "w1 + " * 50 + "w2 | x ~ z1")),
        ("max_batch", "/v1/batch", {"requests": [{}] * 3}),
        ("max_draws", "/v1/analyze", request(study(), model(), options={"draws": 1001})),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_limit_is_a_setting(low, limit, path, body):
    refused(low, low.post(path, body), limit)


def test_the_jackknife_states_its_row_limit(low):
    result = low.analyze(study(), model(), options={"inference": "jackknife_ar"})
    assert "100 rows (WEAKIV_MAX_JACKKNIFE_ROWS)" in str(result["notes"])


def test_uploads_and_chunked_bodies(low):
    refused(low, low.upload(b"1" * 3_000_001, formula=FORMULA), "max_upload_bytes")
    refused(low, low.http.post("/v1/analyze", content=(b" " * 100_000 for _ in range(21))), "max_body_bytes")


def test_files_that_expand(low):
    refused(low, low.upload(gzip.compress(b"y,x,z\n" + b"1,1,1\n" * 1_000_000), formula=FORMULA), "max_expanded_bytes")
    frame = pl.DataFrame({"y": [1], "x": [1], "z": ["1" * 6_000_000]})
    for write in (partial(frame.write_parquet, statistics=False), frame.write_ipc, frame.write_ipc_stream):
        write(file := io.BytesIO(), compression="zstd")
        refused(low, low.upload(file.getvalue(), formula=FORMULA), "max_expanded_bytes")
    with zipfile.ZipFile(workbook := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", b" " * 6_000_000)
    refused(low, low.upload(workbook.getvalue(), formula=FORMULA), "max_expanded_bytes")


def test_small_files_that_imply_gigabytes(capped):
    pl.LazyFrame().select(pl.repeat(0, 21_000_000, dtype=pl.Int8).alias(name) for name in "yxz").sink_parquet(
        rows := io.BytesIO()
    )
    refused(capped, capped.upload(rows.getvalue(), formula=FORMULA), "max_rows")
    with xlsxwriter.Workbook(corners := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "y")
        sheet.write("XFD1048576", 1)
    refused(capped, capped.upload(corners.getvalue(), formula=FORMULA), "max_expanded_bytes")


@pytest.mark.parametrize("writer", ["write_ipc", "write_parquet"])
def test_one_long_word_repeated_through_a_dictionary(capped, writer):
    words = pl.Series(["a" * 100_000]).cast(pl.Categorical)
    frame = pl.DataFrame({"y": 0, "x": 0, "z": words.gather(np.zeros(50_000, dtype=int))})
    getattr(frame, writer)(file := io.BytesIO())
    refused(capped, capped.upload(file.getvalue(), formula=FORMULA), "max_memory_bytes")


def test_small_requests_that_imply_too_much(capped):
    data = study(n=4000, years=5)
    refused(
        capped,
        capped.post(
            "/v1/analyze",
            request(data, "y ~ 1 | x ~ C(firm)", options={"critical_values": "monte_carlo", "draws": 10**7}),
        ),
        "max_draws",
    )
    group = {"first_stage": 1, "var_u": 1, "cov_uv": 0, "var_v": 1}
    refused(
        capped,
        capped.post("/v1/simulate", {"design": {"n": 10**6, "groups": [group] * 900}, "options": {"draws": 10**6}}),
        "max_work",
    )
    wide = request(study(n=200_000, k=1, years=250), "y ~ 1 | x ~ C(firm)", {"type": "hac", "lags": 1})
    refused(capped, capped.post("/v1/analyze", wide), "max_memory_bytes")


def test_running_out_of_memory_below_the_limits_is_a_refusal_too(capped):
    if not CAP:
        pytest.skip("needs prlimit")
    body = request(study(n=100_000, k=1, years=200), "y ~ 1 | x ~ C(firm)", {"type": "hac", "lags": 1})
    problem(capped.post("/v1/analyze", body), 413, "out_of_memory")
    assert capped.analyze(study(), model())["estimates"]
