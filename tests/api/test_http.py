"""The HTTP surface: errors, uploads, the schema, keys, logs and metrics."""

import json
import re
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import ROOT
from tests.support.server import Server, answer, problem
from weakiv.api import openapi
from weakiv.api.examples import CSV, DATA, FORMULA
from weakiv.api.settings import Settings

BODY = {"data": DATA, "model": {"formula": FORMULA}}


def test_health_and_the_pages_load_nothing_from_elsewhere(api):
    assert answer(api.http.get("/healthz"))["status"] == "ok"
    for path in ("/", "/docs"):
        page = api.http.get(path)
        assert "default-src 'none'; script-src 'self'" in page.headers["content-security-policy"]
        links = re.findall(r'(?:src|href)="(?!data:)([^"]+)"', page.text)
        assert len(links) > 2
        assert all("//" not in link and api.http.get(f"/{link}").status_code == 200 for link in links)


def test_the_committed_schema_is_current(api):
    assert json.loads((ROOT / "openapi/openapi.json").read_text()) == answer(api.http.get("/openapi.json")), (
        "run `make openapi`"
    )


@pytest.mark.parametrize("path", [path for path, item in openapi.document()["paths"].items() if "post" in item])
def test_every_example_in_the_schema_runs(api, path):
    operation = openapi.document()["paths"][path]["post"]
    ((media, content),) = operation["requestBody"]["content"].items()
    assert all((operation["operationId"], operation["description"], content["examples"], operation["responses"]["422"]))
    for example in content["examples"].values():
        fields = dict(example["value"])
        result = answer(
            api.post(path, fields)
            if media == "application/json"
            else api.upload(fields.pop("file").encode(), path, **fields)
        )
        assert not any("error" in each for each in result.get("results", ()))


@pytest.mark.parametrize(
    ("method", "path", "content", "headers", "status", "code"),
    [
        ("POST", "/v1/analyze", b"{", {}, 400, "invalid_json"),
        ("POST", "/v1/analyze", b"", {}, 400, "invalid_json"),
        ("POST", "/v1/analyze", b'{"a": "\xff"}', {}, 400, "invalid_json"),
        ("POST", "/v1/analyze", b"[]", {}, 422, "invalid_request"),
        ("POST", "/v1/analyze", b'{"reported": {"estimate": NaN}}', {}, 422, "invalid_request"),
        ("POST", "/v1/analyze", b"{}", {"Content-Type": "text/csv"}, 415, "unsupported_media_type"),
        ("POST", "/v1/analyze", b"{}", {"Content-Encoding": "br"}, 415, "unsupported_encoding"),
        ("POST", "/v1/analyze", b"{}", {"Content-Encoding": "gzip"}, 400, "invalid_gzip"),
        ("POST", "/v1/analyze?format=pdf", b"{}", {}, 422, "unknown_format"),
        ("POST", "/v1/analyze?tau=0.2", b"{}", {}, 422, "unknown_parameter"),
        ("POST", "/v1/analyze/file", b"{}", {"Content-Type": "application/json"}, 415, "unsupported_media_type"),
        (
            "POST",
            "/v1/analyze/file",
            b"--a\r\nbroken",
            {"Content-Type": "multipart/form-data; boundary=a"},
            400,
            "invalid_multipart",
        ),
        ("POST", "/v1/analyze/file", b"", {"Content-Type": "multipart/form-data"}, 400, "invalid_multipart"),
        ("GET", "/v1/analyze", b"", {}, 405, "method_not_allowed"),
        ("POST", "/v1/analyse", b"", {}, 404, "not_found"),
        ("GET", "/static/%2e%2e/app.py", b"", {}, 404, "not_found"),
        ("GET", "/static/%00", b"", {}, 404, "not_found"),
    ],
)
def test_errors_are_problems(api, method, path, content, headers, status, code):
    assert problem(api.http.request(method, path, content=content, headers=headers), status, code)["detail"]


def test_the_shorthands_of_an_upload(api):
    content = (ROOT / "examples/grouped.csv").read_bytes()
    long = {
        "model": {"formula": "y ~ 1 | x ~ x^2"},
        "covariance": {"type": "cluster", "by": ["group"], "small_sample": False},
    }
    short = api.upload(
        content, formula="y ~ 1 | x ~ x^2", cluster="group", request={"covariance": {"small_sample": False}}
    )
    assert answer(short) == answer(api.upload(content, request=long))
    problem(api.upload(content, formula=FORMULA, request=long), 422, "conflicting_fields")
    problem(api.upload(content, request=long, cluster="group"), 422, "conflicting_fields")
    assert "'formula'" in problem(api.upload(content, formla=FORMULA), 422, "unknown_field")["detail"]
    problem(api.http.post("/v1/analyze/file", files={"formula": (None, FORMULA)}), 422, "missing_field")


def test_a_file_gives_the_statistics_of_its_data(api):
    assert answer(api.upload(CSV.encode(), "/v1/statistics/file", formula=FORMULA)) == answer(
        api.post("/v1/statistics", BODY)
    )
    assert answer(api.upload(CSV.encode(), "/v1/columns"))["columns"] == list(DATA)


def test_a_path_in_a_request_is_never_opened(api):
    path = str(ROOT / "examples/grouped.csv")
    problem(
        api.post("/v1/analyze", {"data": path, "model": {"formula": "y ~ 0 | x ~ C(group)"}}), 422, "invalid_request"
    )
    assert "group" not in answer(api.upload(path.encode(), "/v1/columns"))["columns"]


def test_the_deployment_page_lists_every_setting():
    listed = set(re.findall(r"WEAKIV_([A-Z_]+)", (ROOT / "docs/deployment.md").read_text()))
    assert listed == {name.upper() for name in Settings.model_fields}


def test_cors_is_off_by_default(api):
    assert (
        "access-control-allow-origin" not in api.http.get("/healthz", headers={"Origin": "http://127.0.0.1:1"}).headers
    )


@pytest.fixture(scope="module")
def guarded():
    with Server(workers=2, api_keys="first, second-key", cors_origins="http://127.0.0.1:1") as server:
        server.http.headers["Authorization"] = "Bearer second-key"
        yield server


@pytest.mark.parametrize("header", ["", "Bearer", "Bearer firs", "Bearer first,", "Basic first"])
def test_keys_guard_all_but_health_and_the_pages(guarded, header):
    for path in ("/v1/analyze", "/metrics", "/v1/unknown"):
        response = guarded.http.post(path, headers={"Authorization": header})
        assert (problem(response, 401)["code"], response.headers["www-authenticate"]) == ("unauthorized", "Bearer")
    for path in ("/healthz", "/", "/docs", "/openapi.json", "/static/page.js"):
        assert guarded.http.get(path, headers={"Authorization": header}).status_code == 200


def test_the_key_is_checked_before_the_body_is_read(guarded):
    with socket.create_connection(("127.0.0.1", guarded.port), timeout=10) as connection:
        connection.sendall(
            b"POST /v1/analyze HTTP/1.1\r\nHost: x\r\nContent-Length: 1000\r\nExpect: 100-continue\r\n\r\n"
        )
        assert connection.recv(100).startswith(b"HTTP/1.1 401")


def test_a_configured_origin_passes_the_preflight_without_a_key(guarded):
    headers = {"Origin": "http://127.0.0.1:1", "Access-Control-Request-Method": "POST", "Authorization": ""}
    assert (
        guarded.http.options("/v1/analyze", headers=headers).headers["access-control-allow-origin"] == headers["Origin"]
    )
    assert (
        "access-control-allow-origin"
        not in guarded.http.get("/healthz", headers={"Origin": "http://127.0.0.1:2"}).headers
    )


def test_logs_are_json_with_a_request_id_and_no_user_data(guarded):
    refused = guarded.post("/v1/analyze", {"data": {"secret": ["secret"]}, "model": {"formula": "secret ~ 1 | x ~ z"}})
    guarded.http.get("/secret?secret=1", headers={"X-Request-ID": 'secret"\\'})
    assert guarded.http.get("/healthz", headers={"X-Request-ID": "trace-7"}).headers["x-request-id"] == "trace-7"
    entries = {entry.get("request_id"): entry for entry in map(json.loads, guarded.log.splitlines())}
    assert (
        entries[refused.headers["x-request-id"]].items()
        >= {"route": "/v1/analyze", "status": 422, "code": "unknown_column"}.items()
    )
    assert "secret" not in guarded.log
    assert "second-key" not in guarded.log


def test_metrics_count_the_requests_of_all_workers(guarded):
    with ThreadPoolExecutor(6) as pool:
        assert set(pool.map(lambda _: guarded.post("/v1/statistics", BODY).status_code, range(30))) == {200}
    assert guarded.metric('weakiv_requests_total{method="POST",route="/v1/statistics",status="200"}') == 30
    assert guarded.metric('weakiv_request_seconds_count{route="/v1/statistics"}') == 30
    assert guarded.metric("weakiv_workers") == 3
