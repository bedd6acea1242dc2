import json
import os
import subprocess
import sys

import pytest

import weakiv
from tests.support import ROOT
from tests.support.results import analyze, assert_close
from weakiv import cli

FILE, FORMULA = ROOT / "examples/grouped.csv", "y ~ 0 | x ~ C(group)"


@pytest.fixture
def run(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["weakiv", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        return ended.value.code, *capsys.readouterr()

    return run


@pytest.mark.parametrize("form", ["text", "markdown", "latex", "html"])
def test_each_format_is_the_servers(run, api, form):
    expected = api.upload(FILE, formula=FORMULA, params={"format": form}).text
    assert run("analyze", FILE, "--formula", FORMULA, "--format", form) == (0, expected, "")


def test_flags_and_request_here_and_on_a_server(run, api):
    flags = (
        "-f",
        "y ~ 1 | x ~ x^2",
        "--cluster",
        "group",
        "--tau",
        0.2,
        "--request",
        '{"options": {"beta0": 1}}',
        "--json",
    )
    expected = analyze(FILE, "y ~ 1 | x ~ x^2", {"type": "cluster", "by": "group"}, {"tau": 0.2, "beta0": 1})
    assert (
        json.loads(run("analyze", FILE, *flags)[1])
        == json.loads(run("analyze", FILE, *flags, "--url", api.url)[1])
        == expected
    )


def test_fail_if_weak_has_its_own_exit_code(run):
    assert run("analyze", FILE, "-f", FORMULA, "--fail-if-weak")[0] == 0
    code, out, _ = run("analyze", FILE, "-f", FORMULA, "--covariance", "iid", "--tau", 0.05, "--fail-if-weak")
    assert (code, out.splitlines()[0]) == (
        3,
        "Weak instruments. If they are valid, the sign of the effect is not settled",
    )


def test_a_statistics_document_is_written_and_analysed(run, tmp_path):
    assert run("statistics", FILE, "-f", FORMULA, "-o", tmp_path / "out.json") == (0, "", "")
    assert_close(
        json.loads(run("analyze", tmp_path / "out.json", "--json")[1]), analyze(FILE, FORMULA), ignore=["influence"]
    )


def test_a_batch_is_set_side_by_side_and_a_failure_is_named(run):
    code, out, _ = run("batch", FILE, "-f", FORMULA, "-f", "y ~ 1 | x ~ x^2", "-f", "y ~ 1 | x ~ nope")
    assert (code, out.split("\n")[0]) == (1, "Instrumental-variables estimates")
    assert all(words in out for words in ("(1)", "(2)", "Effective F", "no column 'nope'"))


def test_simulate_prints_a_table_or_json(run):
    flags = ("simulate", FILE, "-f", FORMULA, "--draws", 500)
    expected = weakiv.simulate(FILE, FORMULA, options={"draws": 500})
    assert json.loads(run(*flags, "--json")[1]) == expected.model_dump()
    assert f"{100 * expected.estimates[0].wald_size:.1f}%" in run(*flags)[1]


def test_a_progress_bar_shows_on_a_terminal(run, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    assert "1,000 rows" in run("statistics", FILE, "-f", FORMULA)[2]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("analyze", "nowhere.csv", "-f", FORMULA), "no readable file"),
        (("analyze", FILE), "--formula"),
        (("analyze", FILE, "-f", "y ~ 0 | x ~ \x1b[31m"), "\\x1b"),
        (("analyze", FILE, "-f", FORMULA, "--url", "nonsense"), "is no URL"),
        (("serve", "--workers", "0"), "WEAKIV_WORKERS"),
    ],
)
def test_a_refusal_is_one_line_and_exit_code_1(run, arguments, words):
    code, out, error = run(*arguments)
    assert (code, out, error.count("\n"), words in error) == (1, "", 1, True)


def test_a_limit_that_a_message_names_can_be_set_here_too():
    command = [sys.executable, "-m", "weakiv", "analyze", FILE, "-f", FORMULA]
    done = subprocess.run(command, env=os.environ | {"WEAKIV_MAX_INSTRUMENTS": "3"}, capture_output=True, check=False)
    assert (done.returncode, b"limit of 3 (WEAKIV_MAX_INSTRUMENTS)" in done.stderr) == (1, True)


def test_version(run):
    assert run("--version")[:2] == (0, f"weakiv {weakiv.__version__}\n")
