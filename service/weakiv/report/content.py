"""What the report of one analysis says."""

from weakiv.analysis.catalogue import NAMES, OURS, method_name
from weakiv.errors import visible
from weakiv.labels import (
    as_ratios,
    distinct_digits,
    exponential,
    f_figure,
    intervals_in_symbols,
    is_level,
    listed,
    number,
    percent,
    sign_of_intervals,
)
from weakiv.notes import count
from weakiv.report import checks, strength
from weakiv.report.document import Column, Report, Table, each_of, heading, p_figure, tabulate, use
from weakiv.report.methods import covariance_in_words, methods
from weakiv.schemas.responses import Analysis
from weakiv.schemas.rows import EstimateRow, InferenceRow, Interval

MOST_TERMS, _MOST_COLUMNS = 20, 5
_BUILT_ON_THE_ADVICE = ("bias_corrected", "by_group", "plausibly_exogenous")
_VERDICTS = {"strong": "Strong {}", "weak": "Weak {}", "undetermined": "Strength of the {} undetermined"}


def _regressors(analysis: Analysis, terms: list[str | None]) -> list[Column]:
    if len(set(terms)) > 1 or analysis.sample.n_endogenous > 1:
        return [("Regressor", [term or "all jointly" for term in terms])]
    return []


def wald_interval(row: EstimateRow) -> str | None:
    if row.conf_low is None or row.conf_high is None:
        return None
    digits = distinct_digits([row.conf_low, row.conf_high])
    return f"[{number(row.conf_low, digits)}, {number(row.conf_high, digits)}]"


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
    more = f" `coefficients` has {len(terms) - len(shown):,} more terms." if len(shown) < len(terms) else ""
    return tabulate(
        "equations",
        "All three equations",
        [("Term", shown)],
        [(name, [cells.get(term) for term in shown]) for name, cells in columns.items()],
        f"Standard errors are in parentheses.{more}",
    )


def _estimates(analysis: Analysis) -> Table:
    level, same = percent(1 - analysis.settings.alpha), _same_as_tsls(analysis)
    rows = [row for row in analysis.estimates if row.estimator not in same[1:]]
    names = {name: " = ".join(NAMES[each] for each in same) for name in same[:1]}
    digits = [distinct_digits([row.estimate, row.estimate + (row.std_error or 0)]) for row in rows]
    remarks = ["Wald intervals hold only with strong instruments in a large sample; report the confidence set below."]
    if any(row.estimator == "ols" for row in rows):
        remarks.append("OLS is for comparison.")
    if analysis.sample.two_sample:
        remarks.append("Debiased IVW's error allows for pleiotropy wherever the recommended set does.")
    ratios = [exponential(row.estimate) if analysis.settings.exponentiate else None for row in rows]
    if analysis.settings.exponentiate:
        remarks.append("All but the odds ratio are on the log scale.")
    return tabulate(
        "estimates",
        "Estimates",
        [
            ("Estimator", [heading(names.get(row.estimator) or NAMES[row.estimator]) for row in rows]),
            *_regressors(analysis, [row.term for row in rows]),
        ],
        [
            ("Odds ratio", each_of(ratios, number)),
            ("Estimate", [number(row.estimate, d) for row, d in zip(rows, digits, strict=True)]),
            ("Std. error", each_of([row.std_error for row in rows], number)),
            (f"{level} Wald interval", [wald_interval(row) for row in rows]),
            use(rows),
        ],
        " ".join(remarks),
    )


def _test_of_null(row: InferenceRow, alpha: float) -> str | None:
    """tF and VtF are defined level by level, so they only say on which side of alpha the p-value lies."""
    if row.p_value is not None:
        return p_figure(row.p_value)
    return None if row.reject is None else f"{'<' if row.reject else '>'}{alpha:g}"


def _whose_set(row: InferenceRow, analysis: Analysis) -> str:
    if row.method in OURS or (row.method in _BUILT_ON_THE_ADVICE and analysis.settings.advice == "careful"):
        return "weakiv's"
    return "published, small-sample" if row.method in ("ar_small_sample", "wild_ar") else "published"


def set_on_its_scale(intervals: list[Interval] | None, analysis: Analysis) -> str | None:
    intervals = as_ratios(intervals) if analysis.settings.exponentiate else intervals
    return None if intervals is None else intervals_in_symbols(intervals)


def _sets(analysis: Analysis) -> Table:
    rows, nulls = analysis.inference, {row.beta0 for row in analysis.inference} - {None}
    null = f"{nulls.pop():.10g}" if len(nulls) == 1 else "beta0"
    scale = ", odds ratios" if analysis.settings.exponentiate else ""
    if analysis.settings.exponentiate and null == "0":
        null = "a ratio of 1"
    return tabulate(
        "sets",
        "Confidence sets that survive weak instruments",
        [
            ("Method", [heading(method_name(row.method, row.estimator)) for row in rows]),
            ("Source", [_whose_set(row, analysis) for row in rows]),
            *_regressors(analysis, [row.term for row in rows]),
        ],
        [
            (
                f"{percent(1 - analysis.settings.alpha)} set{scale}",
                [set_on_its_scale(row.intervals, analysis) for row in rows],
            ),
            (f"p-value at {null}", [_test_of_null(row, analysis.settings.alpha) for row in rows]),
            ("Distortion cutoff", each_of([row.distortion_cutoff for row in rows], "{:.0%}".format)),
            use(rows),
        ],
    )


def _first_stage(analysis: Analysis) -> Table:
    rows = analysis.first_stage
    names = ["f", "f_robust", "f_effective"]
    if len(rows) > 1:
        names.append("f_conditional")
    labels = NAMES | ({"f_robust": "mean F", "f_effective": "effective F"} if analysis.sample.two_sample else {})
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


def _script(analysis: Analysis) -> Table:
    script = analysis.script
    rows = [*script.steps, script] if script and script.steps else []
    return tabulate(
        "script",
        "The lines of the script that this model rests on",
        [("Line", [str(row.line) for row in rows]), ("Statement", [visible(row.text, 80) for row in rows])],
        [],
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


def _finding(analysis: Analysis) -> str:
    """In none of the caller's own words."""
    sets = [each.intervals for each in analysis.recommendation.estimates if each.intervals is not None]
    if not sets:
        return "No confidence set holds" if analysis.recommendation.verdict == "strong" else "Nothing can be concluded"
    condition = "If it is valid" if analysis.sample.n_instruments == 1 else "If they are valid"
    signs = list(map(sign_of_intervals, sets))
    if len(sets) > 1:
        return f"{condition}, the sign is settled for {sum(map(bool, signs))} of {len(sets)} effects"
    if signs[0]:
        return f"{condition}, the effect is {signs[0]}"
    if not (only := sets[0]):
        return "No one effect fits"
    is_bounded = only[0].lower is not None and only[-1].upper is not None
    return f"{condition}, the sign of the effect is not settled" if is_bounded else "The effect cannot be bounded"


def _title(analysis: Analysis) -> str:
    noun = "instrument" if analysis.sample.n_instruments == 1 else "instruments"
    return f"{_VERDICTS[analysis.recommendation.verdict].format(noun)}. {_finding(analysis)}"


def compose(analysis: Analysis) -> Report:
    tables = [
        _estimates(analysis),
        _sets(analysis),
        *strength.tables(analysis),
        *(build(analysis) for build in (*checks.TABLES, _first_stage, _shares, _equations, _specification, _script)),
    ]
    return Report(
        _title(analysis),
        analysis.recommendation.summary,
        _sample(analysis),
        [table for table in tables if table.rows],
        sorted(analysis.notes, key=lambda note: note.severity != "warning"),
        methods(analysis),
    )
