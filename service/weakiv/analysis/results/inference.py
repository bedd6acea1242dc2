"""The `inference` and `curves` tables."""

from collections.abc import Callable
from functools import partial
from typing import NoReturn

import numpy as np

from weakiv.analysis.advice.value import Advice
from weakiv.analysis.catalogue import NAMES
from weakiv.analysis.catalogue.cases import CURVE_POINTS
from weakiv.analysis.catalogue.described import DESCRIBED
from weakiv.analysis.catalogue.inference import TESTS
from weakiv.analysis.catalogue.rows import Choice, Inferred
from weakiv.analysis.problem import Problem
from weakiv.analysis.record import Record
from weakiv.analysis.results.tables import Comparisons
from weakiv.labels import finite_ends
from weakiv.numerics.linalg import Array
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import CurvePoint, EstimateRow, InferenceRow


def _refuse(name: str) -> NoReturn:
    raise DESCRIBED[name].refusal()


def _rows_of(c: Problem[Options], name: str, beside: Comparisons) -> list[Inferred]:
    if name in beside.own_sets:
        return beside.own_sets[name]()
    if name in DESCRIBED:
        return c.attempt(f"the {NAMES[name]} test", partial(_refuse, name)) or []
    methods = [each for each in TESTS.values() if (each.asked_as or each.name) == name]
    found = (Choice(method.name, case).inferred(c) for method in methods for case in method.cases(c))
    return [each for each in found if each is not None]


def with_the_recommended(rows: list[Inferred], advice: Advice, options: Options) -> list[Inferred]:
    """The recommended set follows those that were named, unless the request asks for no rows at all."""
    if options.inference == []:
        return []
    own = [each.inferred for each in advice.coefficients if each.inferred is not None]
    return rows + [each for each in own if not any(each.row is other.row for other in rows)]


def infer(c: Problem[Options], advice: Advice, beside: Comparisons) -> list[Inferred]:
    usual = [] if c.is_brief else beside.sets
    names = dict.fromkeys(usual if c.options.inference is None else c.options.inference)
    return with_the_recommended([each for name in names for each in _rows_of(c, name, beside)], advice, c.options)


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
