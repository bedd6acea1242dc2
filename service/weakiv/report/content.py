"""What the report of one analysis says."""

from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter

from weakiv.analysis.advice.verdict import published
from weakiv.analysis.catalogue import NAMES, method_name
from weakiv.errors import visible
from weakiv.labels import distinct_digits, f_figure, is_level, listed, number, percent, set_in_symbols, sign_of
from weakiv.notes import count
from weakiv.report import checks
from weakiv.report.document import Column, Report, Table, each_of, heading, p_figure, tabulate
from weakiv.report.methods import covariance_in_words, methods
from weakiv.schemas.responses import Analysis
from weakiv.schemas.rows import EstimateRow, InferenceRow, WeakInstrumentRow

MOST_TERMS, _MOST_COLUMNS = 20, 5


def _regressors(analysis: Analysis, terms: list[str | None]) -> list[Column]:
    return [("Regressor", [term or "all jointly" for term in terms])] * (
        len(set(terms)) > 1 or analysis.sample.n_endogenous > 1
    )


def wald_interval(row: EstimateRow) -> str | None:
    if row.conf_low is None or row.conf_high is None:
        return None
    digits = distinct_digits([row.conf_low, row.conf_high])
    return f"[{number(row.conf_low, digits)}, {number(row.conf_high, digits)}]"


def shown_tests(analysis: Analysis) -> list[tuple[WeakInstrumentRow, list[WeakInstrumentRow]]]:
    """The rows behind the verdict, and then the papers' own, each with the rows of the same test at every tolerance."""
    tests, settings = analysis.weak_instrument_tests, analysis.settings
    names = ("ivw", "tsls", "gmmf", "liml", "gmm")[: 2 if analysis.sample.n_instruments == 1 else None]
    papers = [row for name in names if (row := published(tests, name, settings.tau, settings.benchmark))]
    papers += [row for row in tests if row.method == "mikusheva_sun"]

    key = attrgetter("method", "estimator", "benchmark", "term")
    own = [
        row
        for row in tests
        if row.term is None
        and row.estimator != "divw"
        and (row.method == "graded" or row.recommended)
        and row not in papers
    ]
    return [(row, [other for other in tests if key(other) == key(row)]) for row in own + papers]


def _use(rows: Sequence[EstimateRow | InferenceRow | WeakInstrumentRow], chosen: str = "recommended") -> Column:
    return "Use", [chosen if row.recommended else "not valid here" if row.valid is False else None for row in rows]


def _same_as_tsls(analysis: Analysis) -> list[str]:
    """With as many instruments as regressors, these estimators are one."""
    if analysis.sample.n_instruments > analysis.sample.n_endogenous:
        return []
    present = {row.estimator for row in analysis.estimates}
    return [name for name in ("tsls", "liml", "gmmf", "gmm2s", "cue", "gmm") if name in present]


def with_error(estimate: float, error: float | None) -> tuple[str, str]:
    digits = distinct_digits([estimate, estimate + (error or 0)])
    return number(estimate, digits), "" if error is None else f"({number(error)})"


def _equations(analysis: Analysis) -> Table:
    columns: dict[str, dict[str, str]] = {}
    for row in analysis.coefficients:
        name = NAMES[row.estimator] if row.estimator else heading(row.equation.replace("_", " "))
        if row.equation == "first_stage" and analysis.sample.n_endogenous > 1:
            name = f"First stage {[each.term for each in analysis.first_stage].index(str(row.outcome)) + 1}"
        columns.setdefault(name, {})[row.term] = " ".join(with_error(row.estimate, row.std_error)).strip()
    order = [
        *(row.term for row in analysis.first_stage),
        *(term for each in reversed(columns.values()) for term in each),
    ]
    has_stages = any(row.equation != "structural" for row in analysis.coefficients)
    terms = list(dict.fromkeys(order)) if len(columns) <= _MOST_COLUMNS and has_stages else []
    shown = terms if len(terms) <= MOST_TERMS else [term for term in terms if not is_level(term)][:MOST_TERMS]
    return tabulate(
        "equations",
        "All three equations",
        [("Term", shown)],
        [(name, [cells.get(term) for term in shown]) for name, cells in columns.items()],
        "Standard errors are in parentheses."
        + f" `coefficients` has {len(terms) - len(shown):,} more terms." * (len(shown) < len(terms)),
    )


def _estimates(analysis: Analysis) -> Table:
    level, same = percent(1 - analysis.settings.alpha), _same_as_tsls(analysis)
    rows = [row for row in analysis.estimates if row.estimator not in same[1:]]
    names = {name: " = ".join(NAMES[each] for each in same) for name in same[:1]}
    digits = [distinct_digits([row.estimate, row.estimate + (row.std_error or 0)]) for row in rows]
    return tabulate(
        "estimates",
        "Estimates",
        [
            ("Estimator", [heading(names.get(row.estimator) or NAMES[row.estimator]) for row in rows]),
            *_regressors(analysis, [row.term for row in rows]),
        ],
        [
            ("Estimate", [number(row.estimate, d) for row, d in zip(rows, digits, strict=True)]),
            ("Std. error", each_of([row.std_error for row in rows], number)),
            (f"{level} Wald interval", [wald_interval(row) for row in rows]),
            _use(rows),
        ],
        "Wald intervals hold only with strong instruments in a large sample."
        + " OLS is for comparison." * any(row.estimator == "ols" for row in rows)
        + " Only IVW's allows for pleiotropy; report the robust set." * analysis.sample.two_sample,
    )


def _strength(analysis: Analysis) -> Table:
    shown, settings = shown_tests(analysis), analysis.settings
    rows = [row for row, _ in shown]
    tolerances = [{each.tau: each.critical_value for each in family} for _, family in shown]
    benchmark = "the worst-case OLS bias" if settings.benchmark == "ols" else "the estimator's worst case"
    return tabulate(
        "strength",
        "Weak-instrument tests",
        [
            ("Estimator", [heading(NAMES[row.estimator]) for row in rows]),
            ("Statistic", [NAMES[row.statistic_name] for row in rows]),
        ],
        [
            ("Value", [f_figure(row.statistic) for row in rows]),
            *(
                (percent(tau), each_of([own.get(tau) for own in tolerances], f_figure))
                for tau in sorted(set().union(*tolerances))
            ),
            (f"At {percent(settings.tau)}", ["passes" if row.reject_weak else "fails" for row in rows]),
            _use(rows, "decides"),
        ],
        f"Under each percentage is the critical value, at the {percent(settings.alpha)} level, against a bias above "
        f"that share of {benchmark}."
        + " For the leave-out F it is against that size of a 5% t test."
        * any(row.statistic_name == "f_tilde" for row in rows),
    )


def _one_at_a_time(analysis: Analysis) -> Table:
    tests = {
        row.term: row
        for row in analysis.weak_instrument_tests
        if row.estimator == "divw" or (row.term and row.method != "lewis_mertens")
    }
    return tabulate(
        "each_strength",
        "Strength for debiased IVW" if analysis.sample.two_sample else "Strength for each regressor, given the others",
        [("Regressor", [*tests]), ("Statistic", [NAMES[row.statistic_name] for row in tests.values()])],
        [
            ("Value", [f_figure(row.statistic) for row in tests.values()]),
            ("Critical value", [f_figure(row.critical_value) for row in tests.values()]),
            ("Test", ["passes" if row.reject_weak else "fails" for row in tests.values()]),
            _use(list(tests.values()), "decides"),
        ],
    )


def _stock_yogo(analysis: Analysis) -> Table:
    tests = [row for row in analysis.weak_instrument_tests if row.method == "stock_yogo"]
    families = [list(rows) for _, rows in groupby(tests, lambda row: (row.estimator, row.benchmark))]
    values = [{row.tau: row.critical_value for row in rows} for rows in families]
    return tabulate(
        "stock_yogo",
        "Stock-Yogo critical values",
        [
            ("Estimator", [NAMES[rows[0].estimator] for rows in families]),
            ("Bound on", [rows[0].benchmark for rows in families]),
        ],
        [
            (percent(tau), each_of([each.get(tau) for each in values], f_figure))
            for tau in sorted({row.tau for row in tests})
        ],
        "For the Cragg-Donald F, under homoskedasticity only (Stock and Yogo 2005; Skeels and Windmeijer 2018).",
    )


def _test_of_null(row: InferenceRow, alpha: float) -> str | None:
    """tF and VtF are defined level by level, so they only say on which side of alpha the p-value lies."""
    if row.p_value is not None:
        return p_figure(row.p_value)
    return None if row.reject is None else f"{'<' if row.reject else '>'}{alpha:g}"


def _sets(analysis: Analysis) -> Table:
    rows, nulls = analysis.inference, {row.beta0 for row in analysis.inference} - {None}
    null = f"{nulls.pop():.10g}" if len(nulls) == 1 else "beta0"
    return tabulate(
        "sets",
        "Confidence sets that survive weak instruments",
        [
            ("Method", [heading(method_name(row.method, row.estimator)) for row in rows]),
            *_regressors(analysis, [row.term for row in rows]),
        ],
        [
            (f"{percent(1 - analysis.settings.alpha)} set", [set_in_symbols(row) for row in rows]),
            (f"p-value at {null}", [_test_of_null(row, analysis.settings.alpha) for row in rows]),
            ("Distortion cutoff", each_of([row.distortion_cutoff for row in rows], "{:.0%}".format)),
            _use(rows),
        ],
    )


def _first_stage(analysis: Analysis) -> Table:
    rows = analysis.first_stage
    names = ("f", "f_robust", "f_effective", "f_conditional")[: 3 + (len(rows) > 1)]
    labels = NAMES | ({"f_robust": "mean F", "f_effective": "IVW's effective F"} if analysis.sample.two_sample else {})
    figures: list[Column] = [
        (heading(labels[name]), each_of([getattr(row, name) for row in rows], f_figure)) for name in names
    ]
    figures.append(("Partial R²", each_of([row.partial_r2 for row in rows], number)))
    return tabulate("first_stage", "First stage", [("Regressor", [row.term or " " for row in rows])], figures)


def _shares(analysis: Analysis) -> Table:
    rows = sorted(analysis.shares, key=lambda row: -abs(row.rotemberg_weight or 0))[:5]
    return tabulate(
        "shares",
        "The shares that weigh most",
        [("Share", [row.name for row in rows])],
        [
            ("Rotemberg weight", each_of([row.rotemberg_weight for row in rows], number)),
            ("Estimate", each_of([row.estimate for row in rows], number)),
            ("Robust F", each_of([row.f for row in rows], f_figure)),
        ],
    )


def _specification(analysis: Analysis) -> Table:
    rows = analysis.specification_tests
    return tabulate(
        "specification",
        "Specification tests",
        [("Test", [heading(NAMES[row.method]) for row in rows])],
        [
            ("Value", [f_figure(row.statistic) for row in rows]),
            ("df", each_of([row.dof for row in rows], str)),
            ("p-value", each_of([row.p_value for row in rows], p_figure)),
            ("Use", ["see below" if row.caution else None for row in rows]),
        ],
        " ".join(
            f"{heading(listed([NAMES[row.method] for row in rows if row.caution == text]))}: "
            f"{text[0].lower()}{text[1:]}"
            for text in dict.fromkeys(row.caution for row in rows if row.caution)
        ),
    )


def _sample(analysis: Analysis) -> str:
    sample = analysis.sample
    parts = [count(sample.n_instruments, "variant" if sample.two_sample else "instrument")]
    if sample.two_sample:
        dropped = f" ({sample.n_dropped:,} dropped)" if sample.n_dropped else ""
        return f"Outcome {visible(str(sample.outcome), 60)}; two-sample summary data on {parts[0]}{dropped}."
    if sample.n is None:
        return f"Numbers from a printed table; {parts[0]}."
    parts.insert(0, count(sample.n, "row") + (f" ({sample.n_dropped:,} dropped)" if sample.n_dropped else ""))
    parts += [f"{visible(effect.name, 60)} absorbed ({count(effect.levels, 'level')})" for effect in sample.absorbed]
    if sample.covariance:
        clusters = f" ({sample.n_clusters:,} clusters)" if sample.covariance.by and sample.n_clusters else ""
        parts.append(f"errors {covariance_in_words(sample.covariance)}{clusters}")
    return (f"Outcome {visible(sample.outcome, 60)}; " if sample.outcome else "") + "; ".join(parts) + "."


def _title(analysis: Analysis) -> str:
    """The finding, in none of the caller's own words."""
    sets = [row for row in analysis.inference if row.recommended]
    if not sets:
        return "No confidence set" if analysis.recommendation.verdict == "strong" else "Nothing can be concluded"
    if len(sets) > 1:
        return f"The sign is settled for {sum(bool(sign_of(row)) for row in sets)} of {len(sets)} effects"
    if sign := sign_of(sets[0]):
        return f"The effect is {sign}"
    words = {"bounded": "The sign of the effect is not settled", "empty": "No one effect fits"}
    return words.get(str(sets[0].shape), "The effect cannot be bounded")


def compose(analysis: Analysis) -> Report:
    tables = (
        build(analysis)
        for build in (
            _estimates,
            *checks.TABLES,
            _strength,
            _one_at_a_time,
            _stock_yogo,
            _sets,
            _first_stage,
            _shares,
            _equations,
            _specification,
        )
    )
    return Report(
        _title(analysis),
        analysis.recommendation.summary,
        _sample(analysis),
        [table for table in tables if table.rows],
        sorted(analysis.notes, key=lambda note: note.severity != "warning"),
        methods(analysis),
    )
