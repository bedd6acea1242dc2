"""The rules of the recommendation, in the order of docs/which-result.md. `wording` puts them into sentences."""

from dataclasses import dataclass
from typing import Literal

from weakiv.analysis.context import Context
from weakiv.schemas.requests import Options
from weakiv.schemas.responses import EstimateRow, FirstStageRow, InferenceRow, SpecificationRow, WeakInstrumentRow

_CANDIDATES = ("tsls", "gmmf", "liml")
_PREFERRED = ("clr", "ar", "subvector_ar", "projection_ar", "vtf", "tf", "conditional_wald", "jackknife_ar", "k")


@dataclass(frozen=True)
class Findings:
    first_stage: list[FirstStageRow]
    estimates: list[EstimateRow]
    tests: list[WeakInstrumentRow]
    inference: list[InferenceRow]
    specification: list[SpecificationRow]


def deciding_tests(
    tests: list[WeakInstrumentRow], tau: float, benchmark: str, estimators: tuple[str, ...] = _CANDIDATES
) -> list[WeakInstrumentRow]:
    """One row for each candidate estimator that has one, in order. The simplified test stands in for `mop`."""
    found: dict[tuple[str, str], WeakInstrumentRow] = {}
    for row in tests:
        if row.tau == tau and row.method != "stock_yogo":
            found.setdefault((row.estimator, row.benchmark), row)
    stand_in = "simplified" if benchmark == "mop" else benchmark
    return [test for name in estimators if (test := found.get((name, benchmark)) or found.get((name, stand_in)))]


def first_to_pass(deciding: list[WeakInstrumentRow]) -> WeakInstrumentRow | None:
    return next((row for row in deciding if row.reject_weak), None)


def reported_sets(c: Context[Options], inference: list[InferenceRow]) -> list[InferenceRow]:
    """The rows of the method to report: one for each regressor."""
    for method in _PREFERRED[1:] + _PREFERRED[:1] if c.form.k == 1 else _PREFERRED:
        if rows := [row for row in inference if row.method == method and row.term is not None]:
            return rows[: c.form.m]
    return []


@dataclass(frozen=True)
class Advice:
    verdict: Literal["strong", "weak", "undetermined"]
    deciding: list[WeakInstrumentRow]
    passed: WeakInstrumentRow | None
    method: str | None
    sets: list[InferenceRow]


def advise(c: Context[Options], found: Findings) -> Advice:
    deciding = deciding_tests(found.tests, c.options.tau, c.options.benchmark)
    passed, sets = first_to_pass(deciding), reported_sets(c, found.inference)
    method = sets[0].method if sets else None
    if c.options.inference == []:
        several = "subvector_ar" if c.form.sampling.iid else "projection_ar"
        method = several if c.form.m > 1 else "ar" if c.form.k == 1 else "clr"
    return Advice("strong" if passed else "weak" if deciding else "undetermined", deciding, passed, method, sets)
