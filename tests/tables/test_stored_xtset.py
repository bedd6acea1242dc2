"""A .dta file brings the `xtset` or `tsset` that it was saved with."""

import io
import struct

import numpy as np
import pandas as pd
import pytest

import weakiv
from tests.support.designs import study
from tests.support.results import analyze, assert_same_results, codes, note

FRAME = pd.DataFrame(study(n=300, k=1, years=15)).assign(wave=lambda d: 5 * d.year).sample(frac=1, random_state=0)
XTSET = {"_TSpanel": "firm", "_TStvar": "year", "_TSdelta": "+1.0000000000000X+000"}
HAC = "ivreg2 y (x = z1), bw(4) robust"


def with_characteristics(stored, version=118, order="<"):
    """pandas writes none, so they are put where `help dta` says. A long note comes first."""
    FRAME.to_stata(buffer := io.BytesIO(), write_index=False, version=version, byteorder=order)
    raw, width = buffer.getvalue(), 129 if version >= 118 else 33
    entries = [("y", "_TStvar", "w1"), ("_dta", "note1", "long " * 500), *(("_dta", *each) for each in stored.items())]
    records = [
        owner.encode().ljust(width, b"\0") + name.encode().ljust(width, b"\0") + text.encode() + b"\0"
        for owner, name, text in entries
    ]
    records = [struct.pack(f"{order}I", len(each)) + each for each in records]
    if version < 117:
        at = 109 + 199 * FRAME.shape[1] + 2
        return raw[:at] + b"".join(b"\1" + each for each in records) + raw[at:]
    added = b"".join(b"<ch>" + each + b"</ch>" for each in records)
    at, start = raw.index(b"</characteristics>"), raw.index(b"<map>") + 5
    offsets = [each + len(added) * (each > at) for each in struct.unpack_from(f"{order}14Q", raw, start)]
    return raw[:start] + struct.pack(f"{order}14Q", *offsets) + raw[start + 112 : at] + added + raw[at:]


@pytest.fixture
def saved(tmp_path):
    def saved(*arguments):
        (path := tmp_path / "panel.dta").write_bytes(with_characteristics(*arguments))
        return path

    return saved


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("version", [114, 117, 118, 119])
def test_every_format(saved, version, order):
    found = analyze(saved(XTSET, version, order), HAC)
    assert_same_results(found, analyze(FRAME, f"xtset firm year\n{HAC}"))
    assert "the panel 'firm' and the time 'year'" in note(found, "stored_xtset")


@pytest.mark.parametrize(
    "script",
    [
        "ivreg2 y L.w1 (x = z1)",
        "gen lagged = L2.w1\nivreg2 y lagged (x = z1)",
        "xtivreg2 y w1 (x = z1), fe",
        "keep if firm > 2\nivreg2 y (x = z1), dkraay(3)",
    ],
)
def test_what_needs_it_is_as_after_the_same_line(saved, script):
    path = saved(XTSET | {"_TStvar": "wave", "_TSdelta": "+1.4000000000000X+002"})
    found = analyze(path, f"use panel\n{script}")
    assert_same_results(found, analyze(FRAME, f"xtset firm wave, delta(5)\n{script}"))
    assert note(found, "stored_xtset").endswith("the panel 'firm'." if "xtivreg" in script else "in steps of 5.")


def test_a_formula_a_batch_and_an_upload_have_it_too(saved, api):
    path, formula = saved(XTSET), "y ~ l(w1) | x ~ z1"
    found = analyze(path, formula, "hac")
    assert_same_results(found, analyze(FRAME, {"formula": formula, "time": "year", "panel": "firm"}, "hac"))
    with weakiv.Client(api.url) as client:
        assert client.analyze(path, formula, "hac").model_dump() == found
        own = client.batch({"model": formula, "covariance": "hac", "data": path})
        assert own.results[0].result.model_dump() == found


@pytest.mark.parametrize(
    ("stored", "model"),
    [
        (XTSET, "ivreg2 y w1 (x = z1), cluster(firm)"),
        (XTSET, "drop firm year\nivreg2 y w1 (x = z1)"),
        (XTSET, f"xtset year firm\n{HAC}"),
        (XTSET, f"xtset, clear\n{HAC}"),
        (XTSET, {"formula": "y ~ l(w1) | x ~ z1", "time": "firm", "panel": "year"}),
        (XTSET | {"_TSpanel": "dropped"}, HAC),
    ],
)
def test_it_plays_no_part_where_it_is_not_needed_or_is_replaced(saved, stored, model):
    found, expected = analyze(saved(stored), model), analyze(FRAME, model)
    assert_same_results(found, expected)
    assert found["notes"] == expected["notes"]


def test_a_panel_with_no_time(saved):
    found = analyze(saved({"iis": "firm"}), "xtivreg y w1 (x = z1), fe")
    assert_same_results(found, analyze(FRAME, "xtset firm\nxtivreg y w1 (x = z1), fe"))
    assert "stored_xtset" in codes(found)


def test_a_request_cannot_take_lags_by_two_clocks(saved):
    model = {"formula": "gen lagged = L.w1\nivreg2 y lagged (x = z1)", "time": "wave"}
    with pytest.raises(weakiv.InvalidInput, match="Put an `xtset` line before it"):
        analyze(saved(XTSET), model)


def test_a_lagged_characteristic_has_the_note(saved):
    assert "stored_xtset" in codes(analyze(saved(XTSET), "y ~ 1 | x ~ z1", options={"balance": ["l(w1)"]}))


PERIODS = np.arange(15)
CALENDARS = {
    "weekdays": (PERIODS + 2 * (PERIODS // 5), 1, 1, 12),
    "Mondays and Wednesdays": (7 * (PERIODS // 2) + 2 * (PERIODS % 2), 1, 2, 7),
    "weeks in steps of a week": (7 * PERIODS, 7, 1, 14),
    "weeks in steps of a day": (7 * PERIODS, 1, 7, 14),
}
"""The days, `delta()`, a lag, and how many days have that lag."""


@pytest.mark.parametrize(("days", "delta", "lag", "kept"), CALENDARS.values(), ids=list(CALENDARS))
def test_dates_are_counted_in_days_as_stata_counts_them(tmp_path, days, delta, lag, kept):
    counts = FRAME.assign(day=21920 + days[FRAME.year])
    dates = counts.assign(day=pd.Timestamp("1960-01-01") + pd.to_timedelta(counts.day, "D"))
    dates.to_stata(path := tmp_path / "days.dta", write_index=False, convert_dates={"day": "td"})
    script = f"xtset firm day, delta({delta})\nivreg2 y L{lag}.w1 (x = z1), bw(9) robust"
    expected = analyze(counts, script)
    assert expected["sample"]["n"] == 20 * kept
    for data in (path, dates):
        assert_same_results(analyze(data, script), expected)


@pytest.mark.parametrize("unit", ["tw", "tm", "tq"])
def test_longer_periods_are_the_same_after_pandas_has_made_dates_of_them(tmp_path, unit):
    starts = {"tw": "7D", "tm": "MS", "tq": "QS"}[unit]
    calendar = pd.date_range("2019-01-01", "2019-12-25", freq=starts)[-3:].append(
        pd.date_range("2020-01-01", periods=12, freq=starts)
    )
    FRAME.assign(t=calendar[FRAME.year]).to_stata(path := tmp_path / "d.dta", convert_dates={"t": unit})
    script = "xtset firm {}\nivreg2 y L.w1 (x = z1), bw(3) robust"
    for data in (path, pd.read_stata(path)):
        assert_same_results(analyze(data, script.format("t")), analyze(FRAME, script.format("year")))


def test_one_columns_encoding_is_noted_only_for_the_models_that_read_it(tmp_path):
    FRAME.assign(town=np.resize(["Köln", "Bonn"], 300)).to_stata(path := tmp_path / "old.dta", version=114)
    first, second = weakiv.batch(["y ~ C(town) | x ~ z1", "y ~ 1 | x ~ z1"], path).model_dump()["results"]
    assert ["encoding_assumed" in codes(each["result"]) for each in (first, second)] == [True, False]
