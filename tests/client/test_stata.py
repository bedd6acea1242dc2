"""The Python half of the Stata command, against a stand-in for the `sfi` module."""

import sys
from types import SimpleNamespace as Namespace

import numpy as np
import pytest

import weakiv
from clients.stata import weakiv_stata
from tests.support.designs import study
from tests.support.results import ends, row

DATA, LINE = study(strength=0.5), "y w1 (x = z1 L.z2) if firm > 0, robust"


EXPECTED = weakiv.analyze(DATA, {"formula": f"ivreg2 {LINE}", "time": "year", "panel": "firm"})
FIT = {"e(cmdline)": f"ivreg2 {LINE}", "e(N)": 29 * 29, "e(b)": [[EXPECTED.estimates[1].estimate, 1.0, 2.0]]}


@pytest.fixture
def stata(monkeypatch):
    """As after any estimation, r(table) exists already. As in sfi, a matrix keeps its shape until r() is cleared."""
    state = {"fetched": set(), "r(table)": [[0.0] * 3] * 9, "r(level)": 95, "data": DATA}

    def fetch(var):
        state["fetched"].add(var)
        return state["data"][var].tolist()

    def get(name):
        return state.get(name, "")

    def store(name, rows):
        if np.shape(state.setdefault(name, rows)) != np.shape(rows):
            raise ValueError("compatibility error")
        state[name] = rows

    def namer(axis):
        def name_them(name, labels):
            assert len(labels) == np.shape(state[name])[axis]
            state[name, axis] = labels

        return name_them

    def clear():
        for name in [each for each in state if each[0] == "r"]:
            del state[name]

    def put_text(name, text):
        assert isinstance(text, str)
        state[name] = text

    put = state.__setitem__
    sfi = Namespace(
        Data=Namespace(getVarCount=DATA.__len__, getVarName=list(DATA).__getitem__, getObsTotal=lambda: 900, get=fetch),
        Macro=Namespace(getLocal=get, getGlobal=get, setLocal=put_text, setGlobal=put_text),
        Characteristic=Namespace(getDtaChar={"_TStvar": "year", "_TSpanel": "firm"}.get),
        Scalar=Namespace(setValue=put, getValue=state.__getitem__),
        Missing=Namespace(getValue=lambda: 2.0**1023),
        Matrix=Namespace(store=store, get=state.__getitem__, setRowNames=namer(0), setColNames=namer(1)),
        SFIToolkit=Namespace(
            rclear=clear,
            display=lambda text, asis: put("shown", text),
            errprintln=lambda text, asis=False: put("error", text),
        ),
    )
    monkeypatch.setitem(sys.modules, "sfi", sfi)
    return state


@pytest.mark.parametrize("remote", [False, True])
@pytest.mark.parametrize("given", [{"line": LINE}, {"line": f"ivreg2 {LINE}"}, FIT])
def test_a_line_or_the_last_estimates(stata, api, given, remote):
    stata |= given | {"WEAKIV_URL": api.url * remote}
    weakiv_stata.main()
    assert (stata["code"], stata["r(verdict)"], stata["r(N)"], "r(level)" in stata) == ("0", "strong", 29 * 29, False)
    assert (stata["r(table)", 0][:2], stata["r(table)", 1]) == (["b", "se"], ["x"])
    assert stata["shown"] == weakiv.render(EXPECTED)
    assert stata["r(set)"] == [pytest.approx(ends(row(EXPECTED.model_dump()["inference"], recommended=True)))]
    assert stata["fetched"] == {"y", "w1", "x", "z1", "z2", "firm", "year"}


@pytest.mark.parametrize("remote", [False, True])
def test_lettered_missing_values_are_not_the_plain_one(stata, api, remote):
    gaps = np.repeat([2.0**1023, 2.0**1023 * (1 + 1 / 4096), 1], 300)
    stata |= {"data": DATA | {"w2": gaps}, "line": "y (x = z1) if w2 != .", "WEAKIV_URL": api.url * remote}
    weakiv_stata.main()
    assert (stata.get("error"), stata.get("r(N)")) == (None, 600)


@pytest.mark.parametrize(
    ("given", "code", "words"),
    [
        ({}, "301", "run one first"),
        ({"line": "y (x = nope)"}, "198", "'nope'"),
        (FIT | {"e(N)": 800}, "459", "800 rows"),
        (FIT | {"e(b)": [[0.3, 1.0]]}, "459", "e(b)"),
    ],
)
def test_a_problem_becomes_a_return_code(stata, given, code, words):
    stata |= given
    weakiv_stata.main()
    assert (stata["code"], words in stata["error"], "shown" in stata) == (code, True, False)


@pytest.mark.parametrize(("stored", "delta"), [("", 1), ("+1.0000000000000X+000", 1), ("+1.4000000000000X+002", 5)])
def test_the_length_of_a_period_is_that_of_tsset(stored, delta):
    assert weakiv_stata._delta(Namespace(Characteristic=Namespace(getDtaChar={"_TSdelta": stored}.get))) == delta
