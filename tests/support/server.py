"""`weakiv serve` as a child process on loopback, and short ways to call it."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
from pydantic_core import to_json

PROGRAM = (sys.executable, "-m", "weakiv")


def wait_until(condition, seconds=120):
    """The deadline only ends a test that would hang."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return result


def encode(body):
    return to_json(body, fallback=lambda value: value.tolist(), inf_nan_mode="null")


def _no_constant(word):
    raise AssertionError(f"{word} in a response")


def answer(response):
    assert response.status_code == 200, response.text
    return json.loads(response.text, parse_constant=_no_constant)


def problem(response, status, code=None):
    assert response.status_code == status, response.text[:500]
    assert response.headers["content-type"] == "application/problem+json"
    body = response.json()
    assert body["status"] == status
    assert code in (None, body["code"]), body
    return body


class Server:
    def __init__(self, workers=1, program=PROGRAM, **settings):
        self._folder = tempfile.TemporaryDirectory()
        self.temp, self._log = Path(self._folder.name) / "temp", Path(self._folder.name) / "log"
        self.temp.mkdir()
        clean = {name: value for name, value in os.environ.items() if not name.startswith("WEAKIV_")}
        settings = {"temp_dir": self.temp, "threads": 1, **settings}
        variables = clean | {f"WEAKIV_{name.upper()}": str(value) for name, value in settings.items()}
        command = [*program, "serve", "--port", "0", "--workers", str(workers)]
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(command, env=variables, stdout=log, stderr=log)

    def __enter__(self):
        def address():
            assert self.process.poll() is None, self.log
            return re.search(r"http://127\.0\.0\.1:(\d+)", self.log)

        try:
            found = wait_until(address)
        except BaseException:
            self.process.kill()
            raise
        self.url, self.port = found[0], int(found[1])
        self.http = httpx.Client(base_url=self.url, timeout=120, trust_env=False)
        return self

    def __exit__(self, *_):
        self.http.close()
        self.process.terminate()
        try:
            self.process.wait(120)
        finally:
            self.process.kill()
            self._folder.cleanup()

    @property
    def log(self):
        return self._log.read_text()

    @property
    def workers(self):
        """The ids of this server's own children."""
        tasks = Path(f"/proc/{self.process.pid}/task").iterdir()
        return [int(pid) for task in tasks for pid in (task / "children").read_text().split()]

    def metric(self, name):
        return sum(
            float(value) for value in re.findall(rf"^{re.escape(name)} (\S+)$", self.http.get("/metrics").text, re.M)
        )

    def post(self, path, body, **more):
        content = body if isinstance(body, bytes) else encode(body)
        return self.http.post(path, content=content, headers={"Content-Type": "application/json"}, **more)

    def upload(self, file, path="/v1/analyze/file", params=None, **fields):
        content = file if isinstance(file, bytes) else file.read_bytes()
        texts = {name: value if isinstance(value, str) else encode(value).decode() for name, value in fields.items()}
        return self.http.post(path, files={"file": ("upload", content)}, data=texts, params=params)

    def analyze(self, data=None, model=None, covariance=None, options=None, **more):
        return answer(self.post("/v1/analyze", request(data, model, covariance, options, **more)))


def request(data=None, model=None, covariance=None, options=None, **more):
    fields = {
        "data": data,
        "model": {"formula": model} if isinstance(model, str) else model,
        "covariance": {"type": covariance} if isinstance(covariance, str) else covariance,
        "options": options,
        **more,
    }
    return {name: value for name, value in fields.items() if value is not None}
