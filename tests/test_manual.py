"""The manual's examples run, and its links lead somewhere."""

import re

import pytest

from examples import make_studies
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    make_studies.write(folder := tmp_path_factory.mktemp("studies"))
    return folder


@pytest.mark.parametrize(
    "name", ["spatial", "shift-share", "local-projections", "direct-effects", "two-sample", "checks"]
)
def test_each_design_has_an_example_that_runs(name, folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / f"docs/{name}.md").read_text(), re.DOTALL)
    exec(code, {})
    assert "strong" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], (target, anchor)
