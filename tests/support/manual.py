"""The manual's examples, and a way to run them."""

import contextlib
import io
import json
import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import httpx

from examples import make_studies
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ADDRESS = "http://127.0.0.1:8000"
STARTS_THINGS = ("make ", "docker ", "weakiv serve")
"""Commands that build or serve. The tests of the server and of the wheel cover them."""


def blocks(page):
    """The language and the text of each."""
    found = re.findall(r"^( *)```(\w+)\n(.*?)^\1```", page.read_text(), re.DOTALL | re.MULTILINE)
    return [(language, textwrap.dedent(text)) for _, language, text in found]


def prepare(folder):
    make_studies.write(folder)
    (folder / "examples").symlink_to(ROOT / "examples")
    return folder


def output(language, code, scope, url):
    """Of one example, run in the current folder. `scope` holds the Python names of the page so far."""
    code = code.replace(ADDRESS, url)
    if language == "python":
        with contextlib.redirect_stdout(printed := io.StringIO()):
            exec(code, scope)
        return printed.getvalue()
    if language == "json":
        route = "simulate" if "design" in json.loads(code) else "analyze"
        return httpx.post(f"{url}/v1/{route}", json=json.loads(code), timeout=60).raise_for_status().text
    lines = [
        line.replace("curl ", "curl --fail --silent ")
        for line in code.splitlines()
        if not line.startswith(STARTS_THINGS)
    ]
    variables = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "PYTHONPATH": str(ROOT)}
    return subprocess.check_output(["sh", "-ec", "\n".join(lines)], env=os.environ | variables, text=True, timeout=120)
