"""A batch of horizons as an impulse response: a line for each horizon."""

from dataclasses import replace
from typing import NamedTuple

from weakiv.analysis.catalogue import NAMES
from weakiv.errors import visible
from weakiv.labels import f_figure, set_in_symbols
from weakiv.report import comparison
from weakiv.report.content import with_error
from weakiv.report.document import Report, Table, each_of, tabulate
from weakiv.schemas.responses import Analysis, BatchResponse, BatchResult
from weakiv.schemas.rows import EstimateRow, InferenceRow


class Point(NamedTuple):
    horizon: int
    analysis: Analysis
    estimate: EstimateRow
    robust_set: InferenceRow | None


def responses(batch: BatchResponse) -> dict[str, list[Point]]:
    """By title. There are none unless every result has a horizon."""
    results = [each for each in batch.results if isinstance(each, BatchResult)]
    found: dict[tuple[str, int], list[Point]] = {}
    if len({each.horizon for each in results}) < 2 or any(each.horizon is None for each in results):
        return {}
    for each in results:
        result, horizon = each.result, each.horizon or 0
        own = [row for row in result.estimates if row.estimator == "tsls"] or comparison.chosen_estimates(result)
        for row in own:
            term = row.term.removeprefix("sum(f(").removesuffix(f", 0:{horizon}))")
            labels = "".join(f", {label}" for label in (each.id, each.group) if label is not None)
            title, turn = f"Response of {each.outcome} to {term}{labels}", 0
            while any(point.horizon == horizon for point in found.get((title, turn), ())):
                turn += 1
            point = Point(horizon, result, row, comparison.chosen_set(result, row.term))
            found.setdefault((title, turn), []).append(point)
    return {visible(title, 120) + f" ({turn + 1})" * (turn > 0): points for (title, turn), points in found.items()}


def _table(title: str, points: list[Point]) -> Table:
    analyses = [point.analysis for point in points]
    return tabulate(
        title,
        title,
        [("Horizon", [str(point.horizon) for point in points])],
        [
            (
                NAMES[points[0].estimate.estimator],
                [" ".join(with_error(point.estimate.estimate, point.estimate.std_error)) for point in points],
            ),
            ("Robust set", [set_in_symbols(point.robust_set) if point.robust_set else None for point in points]),
            ("Effective F", each_of([each.first_stage[0].f_effective for each in analyses], f_figure)),
            ("Verdict", [each.recommendation.verdict for each in analyses]),
            ("Lags", each_of([getattr(each.sample.covariance, "lags", None) for each in analyses], str)),
            ("Rows", each_of([each.sample.n for each in analyses], "{:,}".format)),
        ],
    )


def compose(batch: BatchResponse) -> Report:
    """Any other batch is set side by side."""
    report = comparison.compose(batch)
    if not (found := responses(batch)):
        return report

    def label(numbers: list[int], total: int) -> str:
        return "" if len(numbers) == total else f"At horizon {batch.results[numbers[0] - 1].horizon}: "

    notes = comparison.notes_of(batch, label)
    first_notes = {note.code: note for note in reversed(notes)}
    return replace(
        report,
        headline="Local projections",
        sample="The sets hold at each horizon, not at all of them at once. Of notes that recur, the first is shown.",
        tables=[_table(title, points) for title, points in found.items()],
        notes=[note for note in notes if note.code == "failed" or first_notes[note.code] is note],
    )
