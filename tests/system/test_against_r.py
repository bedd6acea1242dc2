"""Seeded random formulas, fitted by R itself. Each agrees in n, estimate and standard error, or is refused.

AER is in Debian. The other two programs are tested where R can load them.
"""

import json
import subprocess

import pytest

import weakiv
from tests.support import ROOT

pytestmark = pytest.mark.system
BRIEF = {"detail": "advice", "estimators": "tsls", "inference": []}


def pasted(path, model):
    try:
        result = weakiv.analyze(path, model, "iid", BRIEF)
    except weakiv.InvalidInput as refusal:
        return refusal.code
    if any(note.code == "logical_as_number" for note in result.notes):
        return "warned"
    return [result.sample.n, result.estimates[0].estimate, result.estimates[0].std_error]


@pytest.mark.parametrize("program", ["AER::ivreg", "ivreg::ivreg", "feols"])
def test_random_formulas(api, tmp_path, monkeypatch, program):
    package = program.partition("::")[0].replace("feols", "fixest")
    if (
        package != "AER"
        and subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True, check=False).returncode
    ):
        pytest.skip(f"R has no package {package}")
    monkeypatch.setenv("WEAKIV_URL", api.url)
    monkeypatch.setenv("LC_ALL", "C.UTF-8")
    command = ["Rscript", "tests/system/random_formulas.R", tmp_path, "300", program]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=900, check=False)
    assert done.returncode == 0, done.stderr[-3000:]
    cases, wrong, refused = json.loads((tmp_path / "found.json").read_text()), [], {}
    for case in cases:
        bare = {name: case[name] or None for name in ("formula", "weights", "filter")} | {"drop_singletons": False}
        case |= {"whole_call": pasted(tmp_path / "d.rds", case["call"]), "bare": pasted(tmp_path / "d.rds", bare)}
        if case["from_formula"] == "not comparable":  # fixest takes a mean within its subset, and a filter does not
            case["bare"] = case["from_formula"]
        if case["call"].startswith("feols(y ~ 0 +") and "z*f" in case["call"]:
            # Without an intercept a formula keeps every level of an instrument, and only a feols() call drops one.
            case["bare"] = case["from_formula"] = "not comparable"
        for way in ("fitted", "from_formula", "whole_call", "bare"):
            if isinstance(case[way], str):
                refused.setdefault(way, []).append(case[way])
            elif case[way] != pytest.approx(case["expected"], rel=1e-5):
                wrong.append(f"{way} {case['call']}: {case[way]}, not {case['expected']}")
    print(
        program, len(cases), {way: {code: codes.count(code) for code in set(codes)} for way, codes in refused.items()}
    )
    assert len(cases) > 270
    assert not wrong, "\n".join(wrong)
    assert all(len(refused.get(way, ())) < 0.1 * len(cases) for way in ("fitted", "whole_call"))
