import asyncio
import io
import subprocess
import sys

import httpx
import numpy as np
import pandas as pd
import polars as pl
import pytest

import weakiv
from tests.support import ROOT
from tests.support.designs import model, study
from weakiv.api.app import create_app
from weakiv.client import arguments, calls, http

DATA = study(n=300) | {"confidential": np.arange(300)}
DATA["w2"][4] = np.nan
FORMULA = "y ~ w1 + w2 | firm | x ~ z1 + C(copies)"


@pytest.fixture
def client(api):
    with weakiv.Client(api.url) as client:
        yield client


@pytest.mark.parametrize("kind", [dict, pl.DataFrame, pd.DataFrame, lambda data: pl.DataFrame(data).to_dicts()])
def test_the_client_equals_the_call_in_process(client, kind):
    options = weakiv.Options(estimators=["tsls", "ujive"], weight_matrix=np.eye(3).tolist())
    assert client.analyze(kind(DATA), FORMULA, "iid", options) == weakiv.analyze(kind(DATA), FORMULA, "iid", options)


def test_paths_documents_and_printed_numbers(client):
    file, formula = ROOT / "examples/grouped.csv", "y ~ 0 | x ~ C(group)"
    assert client.analyze(file, formula) == weakiv.analyze(str(file), formula)
    document = weakiv.statistics(DATA, FORMULA)
    assert client.statistics(DATA, FORMULA) == document
    assert client.analyze(statistics=document) == weakiv.analyze(statistics=document.model_dump())
    assert (
        client.analyze(reported={"estimate": 1, "std_error": 1, "first_stage_f": 30}).recommendation.verdict == "strong"
    )
    assert client.simulate(DATA, FORMULA, options={"draws": 200}) == weakiv.simulate(
        statistics=document, options={"draws": 200}
    )
    assert client.critical_value(w2=np.eye(2), x=10).critical_value == pytest.approx(19.29, abs=0.005)


def test_a_batch(client):
    requests = [{"id": "a", "model": FORMULA}, {"model": "y ~ 1 | x ~ zz1"}, {"model": model(), "data": DATA}]
    first, second, third = client.batch(requests, pl.DataFrame(DATA)).results
    assert (first.id, first.result, third.result) == ("a", weakiv.analyze(DATA, FORMULA), weakiv.analyze(DATA, model()))
    assert "Did you mean 'z1'" in second.error.detail


def test_only_the_models_columns_leave_the_caller():
    call = calls.call_for(arguments.analyze(DATA, "y ~ 1 | x ~ z1"))
    assert sorted(pl.read_ipc(io.BytesIO(call.upload)).columns) == ["x", "y", "z1"]


def test_text_and_dates_are_read_by_the_server_as_they_are_in_process(client):
    n = len(DATA["y"])
    frame = pl.DataFrame(DATA).with_columns(
        code=pl.Series(["250.0", "250.00", "7"] * n)[:n],
        day=pl.Series(range(n)).cast(pl.Date),
        comma=pl.col("w1").round(2).cast(pl.String).str.replace(".", ",", literal=True),
    )
    formula = "y ~ C(code) + day + comma | x ~ z1"
    expected = weakiv.analyze(frame, formula)
    assert {each.code for each in expected.notes} >= {"spelled_codes", "date_as_number", "decimal_comma"}
    assert client.analyze(frame, formula) == expected
    assert client.batch(formula, frame).results[0].result == expected
    assert client.batch({"model": formula, "data": frame}).results[0].result == expected
    columns, formula = frame.to_dict(as_series=False), "y ~ C(code) | x ~ z1"
    assert client.analyze(columns, formula) == weakiv.analyze(columns, formula)
    assert client.batch(formula, columns) == weakiv.batch(formula, columns)


def test_a_batch_whose_requests_have_files_of_their_own(client, api, tmp_path):
    pl.DataFrame(DATA).write_csv(path := tmp_path / "d.csv", separator=";", decimal_comma=True)
    (damaged := tmp_path / "damaged").write_bytes(b"PAR1\0")
    requests = [
        {"model": FORMULA},
        {"model": FORMULA, "data": path, "file": {"decimal": ","}},
        {"model": FORMULA, "data": tmp_path / "absent", "id": "a"},
        {"model": FORMULA, "data": damaged},
        {"model": FORMULA, "data": DATA},
    ]
    expected = weakiv.batch(requests, DATA)
    assert [each.error.code for each in expected.results[2:4]] == ["no_such_file", "unreadable_file"]
    assert client.batch(requests, DATA) == expected
    assert asyncio.run(weakiv.AsyncClient(api.url).batch(requests, DATA)) == expected


def test_quoted_numbers_are_refused_whichever_way_the_neighbours_make_the_table_travel(client):
    data = dict(DATA) | {"s": [str(i % 4) for i in range(len(DATA["y"]))]}
    requests = ["y ~ s | x ~ z1", "y ~ C(s) | x ~ z1", "y ~ misspelt | x ~ z1"]
    for batch in (requests[:1], requests):
        assert client.batch(batch, data) == weakiv.batch(batch, data)
    with pytest.raises(weakiv.InvalidInput, match="is not a number"):
        client.analyze(data, requests[0])


def test_errors_are_typed(client):
    with pytest.raises(weakiv.InvalidInput) as refusal:
        client.analyze(DATA, FORMULA, options={"tau": 3})
    assert (refusal.value.status, refusal.value.errors[0].pointer) == (422, "/options/tau")
    with pytest.raises(weakiv.LimitExceeded):
        client.analyze(DATA, FORMULA, options={"draws": 10**9})


def scripted(*answers):
    remaining = list(answers)

    def handle(request):
        if isinstance(remaining[0], Exception):
            raise remaining[0]
        return remaining.pop(0)

    return httpx.MockTransport(handle)


def test_retries_honour_retry_after_and_then_give_up(monkeypatch):
    monkeypatch.setattr(http.time, "sleep", (waits := []).append)
    busy = [
        httpx.Response(503, headers={"Retry-After": value}) for value in ("7", "Thu, 01 Jan 2015 00:00:00 GMT", "soon")
    ]
    well = httpx.Response(200, json={"status": "ok", "version": "9", "from_a_later_server": 1})
    assert weakiv.Client(transport=scripted(*busy, well)).health().version == "9"
    assert waits == [7, 0, 2]
    with pytest.raises(weakiv.Busy):
        weakiv.Client(retries=2, transport=scripted(*busy, well)).health()


@pytest.mark.parametrize(
    ("answer", "kind", "code"),
    [
        (httpx.ReadTimeout(""), weakiv.ConnectionFailed, "timeout"),
        (httpx.ConnectError(""), weakiv.ConnectionFailed, "connection_failed"),
        (httpx.Response(413, text="<html>"), weakiv.LimitExceeded, "unexpected_response"),
        (httpx.Response(200, text="<html>"), weakiv.WeakIVError, "unexpected_response"),
    ],
)
def test_failures_on_the_way(answer, kind, code):
    with pytest.raises(kind) as failure:
        weakiv.Client(transport=scripted(answer)).health()
    assert failure.value.code == code


def test_the_async_twin_on_a_transport_with_no_socket():
    async def call():
        async with weakiv.AsyncClient(transport=httpx.ASGITransport(create_app())) as client:
            return await asyncio.gather(client.analyze(DATA, FORMULA), client.statistics(DATA, FORMULA))

    assert asyncio.run(call()) == [weakiv.analyze(DATA, FORMULA), weakiv.statistics(DATA, FORMULA)]


def test_importing_is_light():
    heavy = {"polars", "pandas", "fastapi", "jinja2", "scipy.stats"}
    script = f"import sys, weakiv; weakiv.analyze; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
