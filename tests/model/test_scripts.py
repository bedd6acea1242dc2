"""Whole do-files and R scripts. A statement is followed, or is harmless, or spoils what it could have changed."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import weakiv
from tests.model.test_pasted import DATA, ID, POP, YEAR, G, N, W
from tests.support import FUZZ_EXAMPLES
from weakiv.limits import Budget
from weakiv.model import dialects, scripts
from weakiv.tables.columns import table_of

BRIEF = {"detail": "advice", "estimators": ["tsls"], "inference": []}
LINE, CALL = "ivreg2 y w (x = z)", "feols(y ~ w | x ~ z, d)"


def entries(text, data=DATA, source=weakiv):
    return source.batch({"model": {"formula": text}, "options": BRIEF}, data).results


def figures(entry):
    """Or the words of its refusal."""
    if hasattr(entry, "error"):
        return entry.error.detail
    return pytest.approx(
        [entry.result.sample.n, entry.result.estimates[0].estimate, entry.result.estimates[0].std_error]
    )


def run(text, data=DATA):
    return [figures(entry) for entry in entries(text, data)]


def plain(line, rows=slice(None), **columns):
    (found,) = run(line, {name: values[rows] for name, values in (DATA | columns).items()})
    return found.expected


M = DATA["m"]
EARLIER_W = np.where(YEAR > 2000, np.roll(W, 1), np.nan)


@pytest.mark.parametrize(
    ("before", "rows", "w"),
    [
        ('use "C:\\my data\\study.dta", clear', slice(None), W),
        ("use y w x z g if g > 1 using study", G > 1, W),
        ("keep if m > 0", ~(M <= 0), W),
        ("drop if m > 0 | g == 1", (M <= 0) & (G != 1), W),
        ("version 15: keep if g == 1", G == 1, W),
        ("keep if g > 1\nkeep in 1/100", np.flatnonzero(G > 1)[:100], W),
        ("replace w = w^2 if g == 2\nreplace w = w + pop", slice(None), np.where(G == 2, W**2, W) + POP),
        ("gen a = m > 0\ndrop w\ngen w = a*pop", slice(None), ~(M <= 0) * POP),
        ("drop w\ngen byte w = 30*pop", slice(None), np.where(POP < 101 / 30, np.trunc(30 * POP), np.nan)),
        ("xtset id year\ngen a = L.w\nkeep if year > 2003\nreplace w = a", YEAR > 2003, EARLIER_W),
        ("xtset id year\nkeep if year > 2003\ngen a = L.w\nreplace w = a", YEAR > 2004, EARLIER_W),
        ("preserve\ncollapse y, by(id)\nfrobnicate\nrestore", slice(None), W),
        ("tempfile t\nuse a\nkeep if g > 1\nsave `t'\nclear\nuse `t'", G > 1, W),
        ("merge 1:1 id using other\nuse study, clear", slice(None), W),
        ("tab gm, gen(d)\nreplace w = d2", slice(None), np.where(np.isnan(DATA["gm"]), np.nan, G == 2)),
        ("xi i.year\nreplace w = _Iyear_2003", slice(None), YEAR == 2003),
        (
            "forv i = 1(1)2 {\n foreach v of varlist z2 po* {\n replace w = w + `i'*`v'\n}\n}",
            slice(None),
            W + 3 * (DATA["z2"] + POP),
        ),
        ("egen a = mean(w), by(id)\npredict b\nlocal F = e(F)\nttest y, by(h)\nsort id\norder w", slice(None), W),
        ("if (`p' < 0.1) di 1\nelse {\n gen a = 1\n}\nprogram define f\n drop if g\nend", slice(None), W),
        ("/* a /* b */ drop if g */ * c\n# delimit ;\nquietly { ;\nkeep\n if g > 1 ; } ;\n#delimit cr", G > 1, W),
        ("ivreg2 y w\ncapture drop nothing\ncapture gen w = 1", slice(None), W),
    ],
)
def test_a_do_file_is_followed(before, rows, w):
    assert run(f"{before}\n{LINE}\npredict e, resid\ntwoway scatter y x\nexit") == [plain(LINE, rows, w=w)]


@pytest.mark.parametrize(
    ("script", "rows"),
    [
        (f'library(fixest)\nrm(list = ls())\nd <- read.csv("a.csv")\n{CALL}', slice(None)),
        (f"d <- subset(d, m > 0)\nm <- {CALL}\nsummary(m)", M > 0),
        (
            'a <- read_dta("a") %>%\n  filter(g > 1, w < 1) |> filter(h == 1)\nfeols(y ~ w | x ~ z, a)',
            (G > 1) & (W < 1) & (DATA["h"] == 1),
        ),
        ("d |> filter(g > 1) |> feols(y ~ w | x ~ z, data = _)", G > 1),
        ("f <- y ~ w | x ~ z\nd[d$g == 2, ] -> e\netable(feols(y ~ x, d), feols(f, e))", G == 2),
        (
            f"d$other <- 1\nd <- mutate(d, more = 2)\nfor (i in 1:3) print(i)\nf <- function(d) d[1, ]\n{CALL}",
            slice(None),
        ),
    ],
)
def test_an_r_script_is_followed(script, rows):
    assert run(script) == [plain(CALL, rows)]


@pytest.mark.parametrize(
    "statement",
    [
        "winsor2 w, replace", "recode w (1 = 2)", "rename w2 w", "replace w = w[_n-1]", "gen w = 1", "drop w",
        "bysort id: replace w = _n", "if `a' replace w = 0", "while 1 { replace w = 0 }",
    ],
)  # fmt: skip
def test_a_spoilt_column_stops_only_the_models_that_read_it(statement):
    first, second, third = run(f"{LINE}\n{statement}\n{LINE}\nivreg2 y (x = z)")
    assert (first, third) == (plain(LINE), plain("ivreg2 y (x = z)"))
    assert second.startswith("Line 2 ('" + statement[:7])


@pytest.mark.parametrize(
    ("script", "line"),
    [
        (f"frobnicate\n{LINE}", 1),
        (f"set obs 1000\n{LINE}", 1),
        (f"sum y\nkeep if uniform() < 0.5\n{LINE}", 2),
        (f"egen a = mean(w)\ngen b = a\nkeep if b > 0\n{LINE}", 1),
        ("egen w9 = mean(w)\nivreg2 y w* (x = z)", 1),
        (f"sort y\n{LINE} in 1/100", 1),
        ("order w z\nivreg2 y w-h (x = z2)", 1),
        ("local c w\nlocal c: list c - w\nivreg2 y `c' (x = z)", 2),
        ("global c w\ndo other\nuse a\nivreg2 y $c (x = z)", 2),
        (f"levelsof g, local(gs)\nuse a\nforeach g of local gs {{\n{LINE} if g == `g'\n}}", 3),
        (f"xtset id year\nreplace m = L.m if m == .\n{LINE} if m > 0", 2),
        (f"exit\n{LINE}", 1),
        (f"{LINE}\nrobust", 2),
        ("svy: ivregress 2sls y (x = z)", 1),
        (f"d <- head(d, 100)\n{CALL}", 1),
        (f"setFixest_vcov(all = 'hetero')\nd <- read.csv('a')\n{CALL}", 1),
        (f"x <- 1\nd$w[d$g == 1] <- 0\n{CALL}", 2),
        (f"d[, w := 0]\n{CALL}", 1),
        (f"names(d)[1] <- 'w'\n{CALL}", 1),
        (f"if (a) d <- filter(d, g > 1)\n{CALL}", 1),
        ("G <- 2\nfeols(y ~ w | x ~ z, d, subset = ~year > G)", 1),
        (f"lapply(frames, function(d) {CALL})", 1),
        (f"m <- {CALL}\nstargazer(m, se = list(own))", 2),
        ("m <- ivreg(y ~ x | z, data = d)\ncoeftest(m, vcovCL(m, ~id))", 2),
    ],
)
def test_a_refusal_names_the_line_that_stops_the_model(script, line):
    (found,) = run(script)
    assert found.startswith(f"Line {line} (")


@pytest.mark.parametrize(
    "later", ["summary(m, cluster = ~id)", "print(summary(m, ~id))", "etable(list(m), vcov = ~id)", "m |> summary(~id)"]
)
def test_a_covariance_that_is_set_after_the_call(later):
    assert run(f"m <- {CALL}\n{later}\n{later}") == [plain("feols(y ~ w | x ~ z, d, cluster = ~id)")]


def test_the_table_stands_for_one_file_only():
    first, second = entries(f"use men\n{LINE}\nuse women, clear\n{LINE}")
    assert "several_files" in {note.code for note in first.result.notes}
    assert "'women'" in second.error.detail
    assert "different data frames" in run("feols(y ~ w | x ~ z, men)\nfeols(y ~ w | x ~ z, women)")[0]


def test_the_response_gives_the_line_and_the_steps_that_matter():
    result = weakiv.analyze(
        DATA, "gen a = w^2\ngen unused = 1\nkeep if g > 1\nivreg2 y a (x = z)", options={"influence": True}
    )
    assert (result.script.line, [step.text for step in result.script.steps]) == (4, ["gen a = w^2", "keep if g > 1"])
    assert any(f"left out {(G == 1).sum()} of {N} rows" in note.message for note in result.notes)
    assert all(G[int(row.unit.split()[1]) - 1] > 1 for row in result.influence)
    assert "keep if g > 1" in str(result)


def test_loops_count_against_the_limit_on_a_batch(monkeypatch):
    found = entries("foreach v in y w {\nforvalues g = 1/3 {\neststo `v'`g': ivreg2 `v' (x = z) if g == `g'\n}\n}")
    assert [(each.id, each.line) for each in found] == [(f"{v}{g}", 3) for v in "yw" for g in (1, 2, 3)]
    with pytest.raises(weakiv.LimitExceeded, match="MAX_BATCH"):
        entries(f"forv a = 1/100 {{\nforv b = 1/100 {{\n{LINE}\n}}\n}}")


def test_stata_counts_periods_in_units_of_delta():
    wanted, waves = run("xtset id year\nivreg2 y L.w (x = z), r bw(3)"), DATA | {"year": 5 * YEAR}
    assert run("xtset id year, delta(5)\nivreg2 y L.w (x = z), r bw(3)", waves) == [wanted[0].expected]
    assert run("xtset id year\nivreg2 y L5.w (x = z)", waves) == [plain(LINE, w=EARLIER_W)]
    assert "delta(5)" in run("xtset id year\nivreg2 y L.w (x = z)", waves)[0]


def test_xtset_sorts_the_rows():
    order = np.random.default_rng(0).permutation(N)
    shuffled = {name: values[order] for name, values in DATA.items()}
    assert run(f"xtset id year\n{LINE} in 1/200", shuffled) == [plain(LINE, slice(200))]


def test_a_line_break_ends_a_command_even_beside_a_column_of_its_name():
    data = DATA | {"test": POP, "count": G}
    assert run(f"{LINE}\ntest w\nweakiv {LINE}\ncount if g == 1\nivreg2 y w\n (x = z)", data) == [plain(LINE)] * 3


def test_a_filter_applies_beside_an_if_and_keeps_its_own_rule_for_missing_values():
    result = weakiv.analyze(DATA, {"formula": f"{LINE} if gm > 1", "filter": "m > 0"})
    assert result.sample.n == ((M > 0) & ~(DATA["gm"] <= 1)).sum()


def test_pasted_dummies_use_degrees_of_freedom_as_in_their_own_program():
    dummies = {f"cd{i}": (i == ID) * 1.0 for i in range(1, ID.max() + 1)}
    line = "ivregress 2sls y (x = z) {}, vce(cluster id) small"
    assert run(line.format("i.id")) == [plain(line.format("cd*"), **dummies)]


@pytest.mark.parametrize(
    ("text", "program"),
    [
        ("xtset id year\nivreg2 y (x = z), r bw(auto)", "ivreg2"),
        ("feols(y ~ w | x ~ z, d, vcov = NW(1) ~ id + year)", "fixest"),
        ("felm(y ~ w | 0 | (x ~ z) | id + year, d)", "lfe"),
        ('iv_robust(y ~ x | z, d, fixed_effects = ~id, clusters = id, se_type = "stata")', "estimatr"),
    ],
)
def test_another_standard_error_than_the_programs_is_noted(text, program):
    assert any(note.code == "program_differs" and program in note.message for note in weakiv.analyze(DATA, text).notes)


def test_the_clients_keep_the_order_and_the_types_of_columns(api):
    frame = pl.DataFrame(DATA).with_columns(pl.col("g").cast(pl.String).cast(pl.Categorical))
    texts = (
        "ivreg2 y pop (x = z)\nivreg2 y h-pop z2 (x = z)",
        "drop id-year\ntab g, gen(d)\nivreg2 y d2 (x = z)",
        "y ~ g | x ~ z",
    )
    with weakiv.Client(api.url) as client:
        for text in texts:
            wanted = [each.expected for each in run(text, frame)]
            assert list(map(figures, entries(text, frame, client))) == wanted
            for source in (client, weakiv):
                assert (
                    list(map(figures, source.batch({"data": frame, "model": text, "options": BRIEF}).results)) == wanted
                )


SCRIPTS = {
    "stata": ["use study", "global c w", "keep if g > 1", "gen a = pop^2", "ivreg2 y $c a (x = z), r", "preserve",
              "drop if h", "foreach v in y m {", "ivreg2 `v' (x = z)", "}", "restore", "ivregress 2sls y (x = z z2)"],
    "r": ["d <- read.csv('a')", "e <- filter(d, g > 1)", "m <- feols(y ~ w | x ~ z, e)", "summary(m, ~id)",
          "ivreg(y ~ x | z, data = d)"],
}  # fmt: skip
NAMES = st.sampled_from([*DATA, "frob", "my_tool", "robust", "zap"])
UNKNOWN = {
    "stata": st.builds(
        "{} {}{}".format,
        NAMES.filter(lambda name: name != "g"),
        NAMES,
        st.sampled_from(["", " if g == 1", ", replace", " = 1"]),
    ),
    "r": st.builds(
        str.format,
        st.sampled_from(["{1}({0})", "{0} <- {1}({0})", "{0}${1} <- 0", "{0} %<>% {1}()"]),
        st.sampled_from("dem"),
        NAMES,
    ),
}


@settings(max_examples=min(FUZZ_EXAMPLES // 2, 300), deadline=None, derandomize=True)
@given(st.sampled_from(list(SCRIPTS)), st.data())
def test_an_unknown_statement_anywhere_changes_no_figure(language, drawn):
    lines = SCRIPTS[language]
    at = drawn.draw(st.integers(0, len(lines)))
    statement = drawn.draw(UNKNOWN[language])
    found = run("\n".join([*lines[:at], statement, *lines[at:]]))
    for before, after in zip(run("\n".join(lines)), found, strict=True):
        assert isinstance(after, str) or after == before.expected


PIECES = [
    *SCRIPTS["stata"], *SCRIPTS["r"], *"{}()[]`'\"$;,~=#\n\n\n ", "#delimit ;", "/*", "///", "forv i=1/999 {",
    "if (a) ", "else ", "local a `a'`a'", "global c $c$c", " %>% ", "function(x)", "<-", "program p", "end",
    "tab id, gen(d)", "xi i.id", "csw(w, h)", "drop ", "a-z", "xtset id year", "L.", "_n", " in 1/9",
    "replace w = w + ",
]  # fmt: skip


@settings(max_examples=FUZZ_EXAMPLES, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(st.sampled_from(PIECES), st.sampled_from(["\n", "\n", "", " "]), st.sampled_from([1, 1, 1, 1, 30])),
        max_size=25,
    )
)
def test_any_script_gives_models_or_a_refusal(pieces):
    text, table = "".join((piece + gap) * times for piece, gap, times in pieces), table_of(DATA, Budget())
    try:
        outcomes = [
            dialects.parse(line, line.data or table, []).outcomes for line in scripts.lines(text, table, Budget())[:5]
        ]
    except weakiv.WeakIVError as refusal:
        outcomes = [refusal.detail]
    assert outcomes
    assert all(outcomes)
