"""Every format says the same things, and a caller's text stays text."""

import base64
import hashlib
import html
import re
from xml.etree import ElementTree

import pytest

import weakiv
from tests.support.cases import CASES, HOSTILE
from tests.support.designs import model, study
from tests.support.server import answer
from weakiv.labels import f_figure, number
from weakiv.report import latex, markdown
from weakiv.report.formats import MEDIA_TYPES


@pytest.fixture(scope="module")
def bundles(api):
    return {name: answer(api.post("/v1/analyze?format=bundle", body())) for name, body in CASES.items()}


@pytest.mark.parametrize("form", MEDIA_TYPES)
@pytest.mark.parametrize("case", ["strong", "two regressors"])
def test_each_format_gives_the_whole_result(api, bundles, case, form):
    response, analysis = api.post(f"/v1/analyze?format={form}", CASES[case]()), bundles[case]["analysis"]
    assert (response.headers["content-type"], response.text) == (
        f"{MEDIA_TYPES[form]}; charset=utf-8",
        bundles[case][form],
    )
    assert analysis == answer(api.post("/v1/analyze", CASES[case]()))
    text, test = " ".join(html.unescape(response.text).split()), analysis["weak_instrument_tests"][1]
    expected = [number(abs(row["estimate"])) for row in analysis["estimates"]]
    expected += [
        number(abs(analysis["inference"][-1]["intervals"][0]["upper"])),
        f_figure(test["statistic"]),
        f_figure(test["critical_value"]),
    ]
    expected += [analysis["recommendation"]["summary"][:25], *(note["message"][:25] for note in analysis["notes"])]
    assert [words for words in expected if words not in text] == []
    assert ("Montiel Olea and Pflueger (2013)" if case == "strong" else "Lewis and Mertens (2022)") in text


def plots(bundle):
    return [ElementTree.fromstring(svg) for svg in re.findall(r"<svg.*?</svg>", bundle["html"])]


def test_the_plots(bundles):
    assert [len(plots(bundles[case])) for case in CASES] == [4, 2, 3, 5, 2, 4]
    assert len(plots(bundles["strong"])[0].findall("polyline")) == 3
    assert not plots(bundles["strong"])[0].findall("polygon")
    assert len(plots(bundles["unbounded"])[0].findall("polygon")) == 8  # two arrows for each of four sets
    assert "12 largest of 180" in bundles["many instruments"]["html"]


def test_html_is_self_contained_under_a_strict_policy(api):
    response = api.post("/v1/analyze?format=html", CASES["strong"]())
    digest = hashlib.sha256(re.search(r"<style>(.*)</style>", response.text, re.S)[1].encode()).digest()
    assert response.headers["content-security-policy"].startswith(
        f"default-src 'none'; style-src 'sha256-{base64.b64encode(digest).decode()}'"
    )
    assert not re.search(r"\b(src|href|style)=|url\(|<script", response.text)


def test_names_stay_text(bundles):
    bundle = bundles["hostile names"]
    assert "<script" not in bundle["html"] + bundle["markdown"] + bundle["latex"]
    assert all(name in html.unescape(bundle["html"]) for name in HOSTILE[:3])
    assert {f"g={HOSTILE[0]}", f"g={HOSTILE[2]}"} <= {label.text for label in plots(bundle)[2].iter("text")}
    assert r"50\%\_\$x\$" in bundle["latex"]
    assert r"\input" not in bundle["latex"]
    assert not any("\x1b" in bundle[form] for form in MEDIA_TYPES)


def test_escapes():
    assert markdown.escape("a|b *c* [d](http://e) <f> $g$") == r"a\|b \*c\* \[d\](http\://e) &lt;f&gt; \$g\$"
    assert latex.escape("größe λ 中 {&}") == r"gr\"{o}\ss{}e $\lambda$ {[}U+4E2D{]} \{\&\}"


def test_an_analysis_without_curves_still_renders():
    page = weakiv.render(weakiv.analyze(**CASES["strong"]()), "html")
    assert (page.count("<svg"), "polyline" in page) == (4, False)


def test_identical_estimators_are_printed_once():
    text = weakiv.render(weakiv.analyze(study(k=1), model(1)))
    assert (text.count("2SLS = LIML = GMMf"), text.split("Methods")[0].count("LIML")) == (1, 1)


def test_a_result_is_short_in_a_list_and_a_report_in_a_notebook():
    result = weakiv.analyze(**CASES["hostile names"]())
    assert len(repr(result)) < 120
    assert str(result) == weakiv.render(result)
    shown = result._repr_html_()
    assert shown.startswith('<div class="weakiv">')
    assert not any(tag in shown for tag in ("<script", "<body", "body {"))


@pytest.mark.parametrize("table", ["estimates", "coefficients", "inference", "influence", "curves", "notes"])
def test_any_table_is_a_frame_in_one_call(table):
    result, batch = weakiv.analyze(study(), model()), weakiv.batch([{"model": model(), "id": i} for i in "ab"], study())
    assert result.to_polars(table).to_dicts() == result.model_dump()[table]
    assert list(result.to_pandas(table)) == result.to_polars(table).columns != []
    assert batch.to_pandas(table)["id"].tolist() == [i for i in "ab" for _ in getattr(result, table)]


@pytest.mark.parametrize("form", ["text", "markdown", "latex", "html"])
def test_a_batch_is_one_table_in_every_format(api, form):
    formulas = ["y ~ w1 | x ~ z1 + z2", "y ~ w1 + w2 | firm | x ~ z1", "y ~ 1 | x ~ nope"]
    requests = [{"id": HOSTILE[i], "model": {"formula": each}} for i, each in enumerate(formulas)]
    text = api.post(f"/v1/batch?format={form}", {"data": study(), "requests": requests}).text
    batch = weakiv.batch(requests, study())
    assert text == weakiv.render(batch, form)
    for each in batch.results[:2]:
        w1 = next(row for row in each.result.coefficients if row.term == "w1")
        assert f"({w1.std_error:.3g}" in text
    assert all(words in text for words in ("firm effects", "robust set", "There is no column"))
    assert form == "text" or HOSTILE[0] not in text


def test_the_journal_table_shows_the_controls_whose_coefficients_were_left_out():
    roles = {"formula": "y ~ w1 + C(year) + w2:C(copies) + I(w1 + w2^2) + i(firm, ref = 2) | x ~ z1 + z2"}
    requests = [{"model": roles}, {"model": roles, "options": {"coefficients": False}}, {"model": model(controls=[])}]
    text = weakiv.render(weakiv.batch(requests, study()), "markdown").replace("\\", "")
    lines = {cells[1]: cells[2:-1] for line in text.splitlines() if len(cells := re.split(r"\s*\|\s*", line)) == 6}
    assert lines["w1"][1:] == lines["I(w1 + w2^2)"][1:] == ["yes", ""]
    assert lines["year effects"] == lines["firm effects"] == lines["w2:copies effects"] == ["yes", "yes", "no"]


def test_what_would_take_a_second_is_left_out_with_a_note(monkeypatch):
    whole = weakiv.analyze(study(n=60_000), model())
    assert ("w1" in whole.to_dict("coefficients")["term"], len(whole.influence), whole.notes) == (True, 10, [])
    monkeypatch.setattr("weakiv.analysis.inputs.study._A_SECOND", 1e6)
    default, asked = (
        weakiv.analyze(study(), model(), None, {"coefficients": each, "influence": each}) for each in (None, True)
    )
    assert ["w1" in each.to_dict("coefficients")["term"] for each in (default, asked)] == [False, True]
    assert [[note.code for note in each.notes] for each in (default, asked)] == [
        ["influence_left_out", "controls_left_out"],
        [],
    ]
