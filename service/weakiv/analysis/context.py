"""What every table of a response is built from, and the record of what could not be built."""

from collections.abc import Callable
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from pydantic import ValidationError

from weakiv.analysis.inputs.matrices import symmetric
from weakiv.analysis.inputs.study import Study
from weakiv.core.estimators.gmm import custom_root
from weakiv.core.reduced_form import Unavailable
from weakiv.errors import InvalidInput
from weakiv.labels import listed
from weakiv.limits import Budget
from weakiv.notes import Note, info, warning
from weakiv.numerics.linalg import Array
from weakiv.reduce.units.jackknife import Rows
from weakiv.schemas.requests import SharedOptions

T = TypeVar("T")
OptionsT = TypeVar("OptionsT", bound=SharedOptions, covariant=True)

_NUMERICAL = "the numbers are too extreme, or too close to singular, to compute it reliably"


class Context(Generic[OptionsT]):
    def __init__(self, study: Study, options: OptionsT, budget: Budget) -> None:
        self.study, self.options, self.budget = study, options, budget
        self.form, self.terms = study.reduction.form, study.reduction.endogenous
        self.notes = list(study.reduction.notes)
        self._gaps: dict[tuple[str, str], dict[str, None]] = {}
        if options.draws is not None:
            budget.check("max_draws", options.draws, "The number of draws", "Ask for fewer.", "/options/draws")
        if "unbiased" in self.estimators and options.first_stage_sign is None:
            detail = "The unbiased estimator needs `first_stage_sign`, 1 or -1, known before seeing the data."
            raise InvalidInput("missing_field", detail, "/options/first_stage_sign")
        self.weight_root = self._weight_root()

    @cached_property
    def estimators(self) -> list[str]:
        names: list[str] = ["ols", "tsls", "liml", "gmmf"][: 4 if self.form.m == 1 else 3]
        if self.options.estimators is not None:
            names = list(self.options.estimators)
        elif self.study.is_reported:
            names = ["tsls"]
        return list(dict.fromkeys(names + ["gmm"] * (self.options.weight_matrix is not None)))

    def _weight_root(self) -> Array:
        where = "/options/weight_matrix"
        if self.options.weight_matrix is not None:
            return custom_root(self.form, symmetric(self.options.weight_matrix, self.form.k, where, definite=True))
        if "gmm" in self.estimators:
            raise InvalidInput(
                "missing_field", "The estimator `gmm` needs `weight_matrix`. For efficient GMM use `gmm2s`.", where
            )
        return np.empty(0)

    @property
    def rows(self) -> Rows:
        if self.study.rows is None:
            raise Unavailable("needs_rows", "the method needs each row's leverage, so the data themselves")
        return self.study.rows

    def attempt(self, what: str, compute: Callable[[], T]) -> T | None:
        """The result, or None and a note that says why it does not exist."""
        try:
            return compute()
        except Unavailable as gap:
            code, reason = gap.code, str(gap)
        except (np.linalg.LinAlgError, ArithmeticError, ValidationError):
            code, reason = "numerical_failure", _NUMERICAL
        if self.study.is_reported and code == "missing_statistics":
            reason = "it needs `reduced_form_t`" if "`w.w1" in reason else "a printed table does not determine it"
        self._gaps.setdefault((code, reason), {})[what] = None
        return None

    def all_notes(self) -> list[Note]:
        gaps = [
            (info if code == "missing_statistics" else warning)(
                code, f"Not computed, because {reason}: {listed(list(what))}."
            )
            for (code, reason), what in self._gaps.items()
        ]
        return list(dict.fromkeys(self.notes + gaps))
