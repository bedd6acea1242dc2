"""The results of a batch side by side, as a journal prints them."""

import re
from collections import Counter
from collections.abc import Callable

from weakiv.analysis.catalogue import NAMES
from weakiv.errors import visible
from weakiv.labels import f_figure, is_level, number, percent
from weakiv.model.written import controls_of
from weakiv.notes import Note, warning
from weakiv.report.content import MOST_TERMS, set_on_its_scale, with_error
from weakiv.report.document import Report, Table, heading, p_figure
from weakiv.report.methods import cited, computed_with, covariance_in_words, deciding_row
from weakiv.schemas.responses import Analysis, BatchResponse, BatchResult
from weakiv.schemas.rows import EstimateRow, InferenceRow

_COLUMNS = 4
"""To a panel, so that the sets fit on a page."""
_NUMBERED, _FAMILY = re.compile(r"(.*?)_?\d+"), 4
"""From this many, controls such as reg1, reg2, ... are taken for dummies, and get one line."""
_Line = tuple[str, list[str]]


def chosen_estimates(analysis: Analysis) -> list[EstimateRow]:
    """Those of the recommended estimator; failing that 2SLS, or whichever there is."""
    present = [row.estimator for row in analysis.estimates]
    recommended = [row.estimator for row in analysis.estimates if row.recommended]
    name = next(
        (each for each in (*recommended, analysis.recommendation.estimator, "tsls", *present) if each in present), None
    )
    return [row for row in analysis.estimates if row.estimator == name]


def chosen_set(analysis: Analysis, term: str) -> InferenceRow | None:
    rows = (row for row in analysis.inference if (row.method, row.term) == (analysis.recommendation.inference, term))
    return next(rows, None)


def _unseen_controls(analysis: Analysis) -> dict[str, bool]:
    """Those of the model, if the estimator that is shown has no coefficients for them; and whether each is dummies."""
    shown = {row.estimator for row in chosen_estimates(analysis)}
    terms = {row.term for row in analysis.coefficients if row.estimator in shown}
    if analysis.model is None or terms - {row.term for row in analysis.first_stage}:
        return {}
    return controls_of(analysis.model.formula)


def _families(terms: list[str]) -> dict[str, str]:
    """For each numbered column of a family, the family's name."""
    stems = {term: found[1] for term in terms if (found := _NUMBERED.fullmatch(term)) and not is_level(term)}
    sizes = Counter(stems.values())
    return {term: f"{stem}*" for term, stem in stems.items() if sizes[stem] >= _FAMILY or stem.startswith("_I")}


def _robust_lines(analyses: list[Analysis], term: str) -> list[_Line]:
    found = [next((own for own in each.recommendation.estimates if own.term == term), None) for each in analyses]
    ratios = [number(own.ratio) if own and own.ratio is not None else "" for own in found]
    sets = [(own and set_on_its_scale(own.intervals, each)) or "" for own, each in zip(found, analyses, strict=True)]
    return [("odds ratio", ratios), ("robust set", sets)] if any(ratios) else [("robust set", sets)]


def _coefficients(analyses: list[Analysis]) -> list[_Line]:
    cells = []
    for each in analyses:
        own = chosen_estimates(each)
        controls = [row for row in each.coefficients if own and row.estimator == own[0].estimator]
        cells.append({row.term: with_error(row.estimate, row.std_error) for row in controls})
        cells[-1] |= {term: ("yes", "") for term, is_dummies in _unseen_controls(each).items() if not is_dummies}
        cells[-1] |= {row.term: with_error(row.estimate, row.std_error) for row in own}
    regressors = list(dict.fromkeys(row.term for each in analyses for row in each.first_stage))
    others = [term for term in dict.fromkeys(term for each in cells for term in each) if term not in regressors]
    families = _families(others)
    others = [term for term in others if not is_level(term) and term not in families]
    lines: list[_Line] = []
    for term in regressors + sorted(others, key="(Intercept)".__eq__)[:MOST_TERMS]:
        lines += [(label, [each.get(term, ("", ""))[i] for each in cells]) for i, label in enumerate((term, ""))]
        if term in regressors:
            lines += _robust_lines(analyses, term)
    for family in dict.fromkeys(families.values()):
        members = {term for term in families if families[term] == family}
        lines.append((f"{family} controls", ["yes" if members & each.keys() else "no" for each in cells]))
    return lines


def _deciding(field: str) -> Callable[[Analysis], str]:
    def cell(analysis: Analysis) -> str:
        if (row := deciding_row(analysis)) is None:
            return ""
        return NAMES[row.statistic_name] if field == "name" else f_figure(getattr(row, field))

    return cell


def _p_value(method: str) -> Callable[[Analysis], str]:
    def cell(analysis: Analysis) -> str:
        rows = (row for row in analysis.specification_tests if row.method == method and not row.caution)
        return next((p_figure(row.p_value) for row in rows if row.p_value is not None), "")

    return cell


def _dummies(analysis: Analysis) -> list[str]:
    """Each term of dummies, by its name up to its first category."""
    seen = [row.term.split("=")[0] for row in analysis.coefficients if row.estimator and is_level(row.term)]
    return seen + [term for term, is_dummies in _unseen_controls(analysis).items() if is_dummies]


_FACTS: dict[str, Callable[[Analysis], str]] = {
    "Estimator": lambda each: next((NAMES[row.estimator] for row in chosen_estimates(each)), ""),
    "Robust set by": lambda each: NAMES.get(each.recommendation.inference or "", "none"),
    "Effective F": lambda each: ", ".join(f_figure(r.f_effective) for r in each.first_stage[:3] if r.f_effective),
    "Strength test": _deciding("name"),
    "its value": _deciding("statistic"),
    "critical value": _deciding("critical_value"),
    "Verdict": lambda each: each.recommendation.verdict,
    "J, p-value": _p_value("cue_j"),
    "Cochran's Q, p-value": _p_value("cochran_q"),
    "Balance, p-value": _p_value("balance"),
    "Robustness value": lambda each: f"{each.sensitivity.robustness_value:.2%}" if each.sensitivity else "",
    "Endogeneity, p-value": _p_value("endogeneity"),
    "Instruments": lambda each: f"{each.sample.n_instruments:,}",
    "Clusters": lambda each: f"{each.sample.n_clusters:,}" if each.sample.n_clusters else "",
    "Observations": lambda each: f"{each.sample.n:,}" if each.sample.n else "",
}


_EXPLAINED = {
    "odds ratio": "With an odds ratio, the robust set is on that scale, and the estimate is its logarithm.",
    "Effective F": "The effective F is the published first-stage statistic, for each regressor.",
    "Strength test": "The verdict is strong if the strength test's value is above its critical value.",
    "J, p-value": "J tests whether the instruments agree with each other.",
    "Cochran's Q, p-value": "Cochran's Q tests whether the variants agree with each other.",
    "Balance, p-value": "Balance tests that the instruments do not predict the characteristics.",
    "Robustness value": "The robustness value is how much an omitted variable must explain to overturn the result.",
    "Endogeneity, p-value": "Endogeneity tests whether OLS would do as well.",
}


def _panel(numbered: list[tuple[int, BatchResult]], title: str) -> Table:
    entries, analyses = [each for _, each in numbered], [each.result for _, each in numbered]
    lines: list[_Line] = [
        (heading(name), ["" if (value := getattr(each, name)) is None else str(value) for each in entries])
        for name in ("id", "horizon", "group")
    ]
    lines.insert(1, ("Outcome", [each.outcome or each.result.sample.outcome or "" for each in entries]))
    lines = [line for line in lines if any(line[1])] + _coefficients(analyses)
    effects = [[*(effect.name for effect in each.sample.absorbed), *_dummies(each)] for each in analyses]
    for name in dict.fromkeys(name for each in effects for name in each):
        lines.append((f"{name} effects", ["yes" if name in each else "no" for each in effects]))
    lines += [(name, cells) for name, cell in _FACTS.items() if any(cells := list(map(cell, analyses)))]
    rows = [[visible(cell, 60) for cell in (name, *cells)] for name, cells in lines]
    remark = " ".join(_EXPLAINED[name] for name in dict(lines) if name in _EXPLAINED)
    return Table("models", title, ["", *(f"({i})" for i, _ in numbered)], rows, 1, remark)


def _columns_of(numbers: list[int], total: int) -> str:
    if len(numbers) == total:
        return ""
    return "".join(f"({i})" for i in numbers[:12]) + ("... " if len(numbers) > 12 else " ")


def notes_of(batch: BatchResponse, label: Callable[[list[int], int], str] = _columns_of) -> list[Note]:
    """Each once, with the columns that it is about."""
    found: dict[Note, list[int]] = {}
    for i, each in enumerate(batch.results, 1):
        for note in each.result.notes if isinstance(each, BatchResult) else [warning("failed", each.error.detail)]:
            found.setdefault(note, []).append(i)
    notes = [Note(n.code, n.severity, label(at, len(batch.results)) + n.message) for n, at in found.items()]
    return sorted(notes, key=lambda note: note.severity != "warning")


def compose(batch: BatchResponse) -> Report:
    numbered = [(i, each) for i, each in enumerate(batch.results, 1) if isinstance(each, BatchResult)]
    parts = [numbered[i : i + _COLUMNS] for i in range(0, len(numbered), _COLUMNS)]
    errors: dict[str, list[int]] = {}
    for i, each in numbered:
        if each.result.sample.covariance:
            errors.setdefault(covariance_in_words(each.result.sample.covariance), []).append(i)
    levels = " or ".join(dict.fromkeys(percent(1 - each.result.settings.alpha) for _, each in numbered))
    results = [each.result for _, each in numbered]
    used = {
        "estimates are by": [row.estimator for each in results for row in chosen_estimates(each)],
        "instruments are tested by the": [row.statistic_name for each in results if (row := deciding_row(each))],
        "robust sets are by": [each.recommendation.inference for each in results if each.recommendation.inference],
    }
    sentences = [f"The {words} {cited(names)}." for words, names in used.items() if names]
    legend = f"Standard errors are in parentheses, and need strong instruments. The {levels} robust sets do not."
    return Report(
        "Instrumental-variables estimates",
        legend if numbered else "",
        " ".join(f"{_columns_of(at, len(numbered))}Errors are {words}." for words, at in errors.items()),
        [_panel(part, "Models, continued" if i else "Models") for i, part in enumerate(parts)],
        notes_of(batch),
        " ".join([*sentences, computed_with(batch)]),
    )
