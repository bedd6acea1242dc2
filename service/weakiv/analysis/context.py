"""What every table of a response is built from."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Generic, TypeVar

import numpy as np

from weakiv.analysis.inputs.covariance import contradiction
from weakiv.analysis.inputs.matrices import symmetric
from weakiv.analysis.inputs.study import Study
from weakiv.analysis.record import Record
from weakiv.core.estimators.gmm import custom_root, tsls
from weakiv.core.inference import flips, wild_ar
from weakiv.core.inference.confidence_set import RobustTest
from weakiv.core.parts import Part, part_of
from weakiv.core.reduced_form import Estimate, ReducedForm, Unavailable
from weakiv.errors import InvalidInput
from weakiv.limits import Budget
from weakiv.notes import info
from weakiv.numerics.linalg import Array
from weakiv.reduce.reduction import Reduction
from weakiv.reduce.sources.in_memory import InMemory
from weakiv.reduce.units.influence import Influence, Omission
from weakiv.reduce.units.jackknife import Rows
from weakiv.schemas.requests import Options, SharedOptions
from weakiv.schemas.rows import WeakInstrumentRow
from weakiv.schemas.statistics import Supplement
from weakiv.schemas.validation import parse_python

OptionsT = TypeVar("OptionsT", bound=SharedOptions, covariant=True)

_COSTLY_INSTRUMENTS, _PATIENCE = 200, 1e11


def admit_options(options: SharedOptions, budget: Budget) -> None:
    """What can be refused before any row is read."""
    budget.check("max_draws", options.draws or 0, "The number of draws", "Ask for fewer.", "/options/draws")


def _with_the_formulas(options: Any, study: Study) -> Any:
    if study.member is None or not (own := study.member.options):
        return options
    for name, value in own.items():
        if name in options.model_fields_set and getattr(options, name) != value:
            raise contradiction("options", name, value)
    return parse_python(type(options), options.model_dump(exclude_unset=True) | own)


class Context(Record, Generic[OptionsT]):
    def __init__(self, study: Study, options: OptionsT, budget: Budget) -> None:
        super().__init__(study.reduction.notes, study.is_reported)
        self.study, self.budget = study, budget
        self.options: OptionsT = _with_the_formulas(options, study)
        self.form, self.terms = study.reduction.form, study.reduction.endogenous
        admit_options(options, budget)
        self.named_estimates: dict[str, Estimate] = {}
        """Those whose whole equation is tabulated."""
        self.deciding: list[WeakInstrumentRow] = []
        """The tests behind the verdict, in the order in which they were tried."""
        self.by_term: list[WeakInstrumentRow] = []
        """With several regressors, the test of each in its own problem."""
        self.searches: dict[tuple[str, int | None], RobustTest] = {}
        """The sets that take a search, by method and regressor, since two rows may need one."""
        self.target = "tsls"
        """The estimator whose average of the effects is reported: the one that passes its test, or else 2SLS."""
        self.weight_root = np.empty(0)
        if options.weight_matrix is not None:
            weight = symmetric(options.weight_matrix, self.form.k, "/options/weight_matrix", definite=True)
            self.weight_root = custom_root(self.form, weight)

    @cached_property
    def beta0(self: "Context[Options]") -> Array:
        return self.null_values(self.options.beta0, self.form.m)

    @property
    def is_brief(self) -> bool:
        """Whether only what the recommendation rests on is computed unasked."""
        return getattr(self.options, "detail", None) == "advice"

    @cached_property
    def has_many_instruments(self) -> bool:
        return isinstance(self.options, Options) and self.study.has_many_instruments

    @cached_property
    def spares_large_matrices(self) -> bool:
        """With hundreds of instruments, the searches over k x k matrices take most of the time and decide nothing."""
        if (
            self.form.k <= _COSTLY_INSTRUMENTS
            or not self.has_many_instruments
            or getattr(self.options, "exhaustive", False)
        ):
            return False
        message = (
            f"With {self.form.k:,} instruments the AR and CLR sets, J at CUE, the sharp bias bounds and each "
            "instrument's coefficients are slow, and play no part in the advice, so they were left out. "
            "`options.exhaustive` adds them."
        )
        self.notes.append(info("costly_tests_left_out", message))
        return True

    def affords(self, what: str, work: float) -> bool:
        """Whether a search over several regressors is quick enough to run unasked. If not, a note says so."""
        if work < _PATIENCE or getattr(self.options, "exhaustive", False):
            return True
        message = f"With {self.form.m} regressors {what} would be slow, and was left out. `options.exhaustive` adds it."
        self.notes.append(info("costly_tests_left_out", message))
        return False

    @cached_property
    def groups(self: "Context[Options]") -> "list[Context[Options]]":
        """One for each of the stacked samples, if each can be analysed alone."""
        try:
            return [self.beside(build()) for build in self.study.groups]
        except InvalidInput:  # as in an event study, where the periods are compared with each other
            return []

    def beside(self: "Context[Options]", study: Study) -> "Context[Options]":
        """For another problem, of which only the advice is wanted."""
        own: dict[str, Any] = {
            "weight_matrix": None,
            "beta0": [0.0],
            "detail": "advice",
            "inference": None,
            "estimators": None,
            "direct_effect": None,
            "influence": False,
            "heterogeneous_effects": False,
            "curves": False,
        }
        return Context(study, self.options.model_copy(update=own), self.budget)

    def within(self: "Context[Options]", form: ReducedForm, kept: list[int]) -> "Context[Options]":
        """For a part of this problem."""
        whole = self.study.reduction
        reduction = Reduction(form, whole.outcome, [self.terms[j] for j in kept], whole.instruments[: form.k])
        return self.beside(Study(reduction, self.study.covariance, is_part=True))

    @cached_property
    def corrected(self: "Context[Options]") -> "Context[Options]":
        """A discontinuity with one more order, which is Calonico, Cattaneo and Titiunik's correction with b = h."""
        return self.beside(self.study.with_one_more_order(self.budget))

    @cached_property
    def parts(self: "Context[Options]") -> "list[tuple[Part, Context[Options]]]":
        """Each coefficient's own problem, where there are several and their samples are not stacked."""
        if self.form.m == 1 or self.groups or (self.form.units is not None and self.form.units.lone):
            return []
        found = self.attempt(
            "each coefficient's own test and set", lambda: [part_of(self.form, [j]) for j in range(self.form.m)]
        )
        return [(part, self.within(part.form, [j])) for j, part in enumerate(found or ())]

    @property
    def is_separable(self: "Context[Options]") -> bool:
        """Whether it is a problem of one regressor several times over."""
        return bool(
            self.groups or (self.parts and all(part.is_separate and part.stands_alone for part, _ in self.parts))
        )

    @property
    def each_alone(self: "Context[Options]") -> "list[Context[Options]]":
        return self.groups or [own for _, own in self.parts]

    @cached_property
    def _with_unit_sums(self) -> ReducedForm:
        """A large sample has its sums by unit taken only when a method asks for them."""
        form, units, diagnosis = self.form, self.form.units, self.study.diagnosis
        form.require_no_lone_unit()
        if units is not None and units.flips is None and diagnosis is not None:
            form = replace(form, units=diagnosis.units(with_sums=True))
        return form

    @cached_property
    def flipped(self) -> flips.Flipped:
        return flips.flipped(self._with_unit_sums, self.options.draws, self.options.seed)

    @cached_property
    def wild_patterns(self) -> wild_ar.Patterns:
        return wild_ar.patterns(self._with_unit_sums, self.flipped)

    @property
    def is_careful(self) -> bool:
        """Whether the diagnosis called for sums by unit, and the input has them."""
        return self.form.units is not None and self.form.units.flips is not None

    @property
    def patience(self: "Context[Options]") -> float:
        """For the supplement, as a multiple of what it may cost unasked."""
        return math.inf if self.options.coefficients or self.options.exhaustive else 1

    @cached_property
    def supplement(self: "Context[Options]") -> Supplement | None:
        estimates = None if self.options.coefficients is False else self.named_estimates
        compute = partial(self.study.supplement, estimates, self.patience)
        return self.attempt("the controls' coefficients and the endogeneity tests", compute)

    @cached_property
    def omissions(self: "Context[Options]") -> list[Omission]:
        """Of the units that move 2SLS most. Unasked, there are none where they would be slow."""
        study, wanted = self.study, self.options.influence
        if wanted is False or (wanted is None and (study.rows is None or not self.form.identified)):
            return []
        if not (wanted or self.options.exhaustive or study.affords_influence):
            message = "At this size `influence` would add about a second or more. `options.influence` adds it."
            self.notes.append(info("influence_left_out", message))
            return []
        what = "the influence of each unit"
        return self.attempt(what, lambda: Influence(self.rows).omissions(tsls(self.form).coefficients)) or []

    @property
    def held(self) -> InMemory:
        """For what fits another model to the same table."""
        if self.study.equations is None or not isinstance(source := self.study.equations.source, InMemory):
            raise Unavailable("needs_rows", "it needs the data themselves, in memory")
        return source

    @property
    def rows(self) -> Rows:
        if self.study.covariance and self.study.covariance.shares:
            raise Unavailable(
                "needs_rows", "the method leaves out rows, and in a shift-share design the units are sectors"
            )
        if self.study.rows is None:
            raise Unavailable("needs_rows", "the method needs each row's leverage, so the data themselves")
        return self.study.rows
