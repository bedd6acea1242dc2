"""The Python half of the Stata command, against a stand-in for the `sfi` module."""

import sys
from types import SimpleNamespace as Namespace

import pytest

import weakiv
from clients.stata import weakiv_stata
from tests.support.designs import study
from tests.support.results import ends, row

DATA, LINE = study(strength=0.5), "y w1 (x = z1 L.z2) if firm > 0, robust"


@pytest.fixture
def stata(monkeypatch):
    state = {"fetched": set()}

    def fetch(var, missingval):
        state["fetched"].add(var)
        return DATA[var].tolist()

    def get(name):
        return state.get(name, "")

    put = state.__setitem__
    sfi = Namespace(
        Data=Namespace(getVarCount=DATA.__len__, getVarName=list(DATA).__getitem__, getObsTotal=lambda: 900, get=fetch),
        Macro=Namespace(getLocal=get, getGlobal=get, setLocal=put, setGlobal=put),
        Characteristic=Namespace(getDtaChar={"_TStvar": "year", "_TSpanel": "firm"}.get),
        Scalar=Namespace(setValue=put),
        Missing=Namespace(getValue=lambda: 9e307),
        Matrix=Namespace(store=put, setRowNames=lambda name, rows: put("rows", rows), setColNames=lambda *_: None),
        SFIToolkit=Namespace(
            stata=lambda _: None,
            display=lambda text, asis: put("shown", text),
            errprintln=lambda text, asis=False: put("error", text),
        ),
    )
    monkeypatch.setitem(sys.modules, "sfi", sfi)
    return state


@pytest.mark.parametrize("remote", [False, True])
@pytest.mark.parametrize("given", [{"line": LINE}, {"line": f"ivreg2 {LINE}"}, {"e(cmdline)": f"ivreg2 {LINE}"}])
def test_a_line_or_the_last_estimates(stata, api, given, remote):
    stata |= given | {"WEAKIV_URL": api.url * remote}
    weakiv_stata.main()
    expected = weakiv.analyze(DATA, {"formula": f"ivreg2 {LINE}", "time": "year", "panel": "firm"})
    assert (stata["code"], stata["r(verdict)"], stata["r(N)"], stata["rows"]) == ("0", "strong", 29 * 29, ["x"])
    assert stata["shown"] == weakiv.render(expected)
    assert stata["r(set)"] == [pytest.approx(ends(row(expected.model_dump()["inference"], method="clr")))]
    assert stata["fetched"] == {"y", "w1", "x", "z1", "z2", "firm", "year"}


@pytest.mark.parametrize(("line", "code", "words"), [("", "301", "run one first"), ("y (x = nope)", "198", "'nope'")])
def test_a_problem_becomes_a_return_code(stata, line, code, words):
    stata["line"] = line
    weakiv_stata.main()
    assert (stata["code"], words in stata["error"]) == (code, True)
