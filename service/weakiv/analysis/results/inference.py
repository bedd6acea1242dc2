"""The `inference` and `curves` tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from weakiv.analysis.advice.rules import wanted_sets
from weakiv.analysis.catalogue import method_name
from weakiv.analysis.catalogue.cases import CURVE_POINTS, Case
from weakiv.analysis.catalogue.inference import TESTS, Inference
from weakiv.analysis.catalogue.method import defaults
from weakiv.analysis.context import Context
from weakiv.analysis.record import Record
from weakiv.core.inference.confidence_set import ConfidenceSet, Decision, RobustTest
from weakiv.labels import finite, finite_ends
from weakiv.numerics.linalg import Array
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import CurvePoint, EstimateRow, InferenceRow, Interval


@dataclass(frozen=True)
class Inferred:
    row: InferenceRow
    test: RobustTest | None = None


def intervals_of(found: ConfidenceSet) -> list[Interval]:
    return [Interval(lower=finite(a), upper=finite(b)) for a, b in found.intervals]


def with_its_set(record: Record, test: RobustTest, beta0: float, **labels: Any) -> Inferred:
    found = test.confidence_set()

    def row(decision: Decision) -> InferenceRow:
        return InferenceRow(**labels, beta0=beta0, shape=found.shape, intervals=intervals_of(found), **vars(decision))

    what = f"the {method_name(labels['method'], labels.get('estimator'))} statistic at beta0"
    return Inferred(record.attempt(what, lambda: row(test.at(beta0))) or row(Decision(None, None, None)), test)


def without_a_set(decision: Decision, **labels: Any) -> Inferred:
    return Inferred(InferenceRow(**labels, term=None, beta0=None, shape=None, intervals=None, **vars(decision)))


def inferred(c: Context[Options], method: Inference, case: Case) -> Inferred:
    test, labels = method(c, case), {"method": method.name, "target": method.target(c)}
    if isinstance(test, Decision):
        return without_a_set(test, **labels)
    j = case.regressor or 0
    return with_its_set(c, test, float(c.beta0[j]), term=c.terms[j], estimator=case.estimator, **labels)


def infer(c: Context[Options]) -> list[Inferred]:
    named = defaults(TESTS, c) if c.options.inference is None else c.options.inference
    if c.is_brief and c.options.inference is None:
        return next((found for name in wanted_sets(c) if (found := _if_whole(c, name, named))), [])
    return _rows_of(c, named)


def _if_whole(c: Context[Options], method: str, named: Sequence[str]) -> list[Inferred]:
    """That method's rows, if it would run by default and gives a set for every regressor."""
    name = TESTS[method].asked_as or method
    found = _rows_of(c, [name]) if name in named or c.options.direct_effect else []
    found = [each for each in found if each.row.method == method and each.row.term is not None]
    return found if len(found) >= c.form.m else []


def _rows_of(c: Context[Options], named: Sequence[str]) -> list[Inferred]:
    asked, results = dict.fromkeys([*named, *["plausibly_exogenous"] * bool(c.options.direct_effect)]), []
    for method in (each for name in asked for each in TESTS.values() if (each.asked_as or each.name) == name):
        for case in method.cases(c):
            what = f"the {'joint ' * (case.regressor is None)}{method_name(method.name, case.estimator)} test"
            results.append(c.attempt(what, partial(inferred, c, method, case)))
    return [result for result in results if result]


def plot_window(term: str, rows: list[InferenceRow], estimates: list[EstimateRow]) -> tuple[float, float]:
    """A range that shows the Wald intervals and the ends of the sets, unless an end is very far out."""
    shown = [row for row in estimates if row.term == term and row.estimator in ("tsls", "gmmf", "divw")]
    wald = [end for row in shown for end in (row.conf_low, row.conf_high) if end is not None]
    ends = [end for row in rows if row.term == term for end in finite_ends(row)]
    if wald:
        ends = wald + [end for end in ends if abs(2 * end - min(wald) - max(wald)) < 20 * (max(wald) - min(wald))]
    low, high = min(ends, default=-1.0), max(ends, default=1.0)
    unbounded = any(row.term == term and row.shape in ("unbounded", "real_line") for row in rows)
    margin = (0.6 if unbounded else 0.2) * (high - low or 1)
    return low - margin, high + margin


def _curve(result: Inferred, p_values: Callable[[Array], Array], window: tuple[float, float]) -> list[CurvePoint]:
    row = result.row
    beta = np.union1d(
        np.linspace(*window, CURVE_POINTS), [end for end in finite_ends(row) if window[0] < end < window[1]]
    )
    return [
        CurvePoint(method=row.method, estimator=row.estimator, term=str(row.term), beta=b, p_value=p)
        for b, p in zip(beta.tolist(), p_values(beta).tolist(), strict=True)
    ]


def curve_rows(c: Record, results: list[Inferred], estimates: list[EstimateRow]) -> list[CurvePoint]:
    rows, points = [result.row for result in results], []
    for result in results:
        if result.test is not None and result.test.p_values is not None:
            window = plot_window(str(result.row.term), rows, estimates)
            points += c.attempt("a p-value curve", partial(_curve, result, result.test.p_values, window)) or []
    return points
