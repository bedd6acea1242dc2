"""Each coefficient gets a verdict and a set from a problem of its own. Lewis and Mertens' test speaks for them all."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

from weakiv.analysis.advice import strength, wording
from weakiv.analysis.advice.headline import LISTED
from weakiv.analysis.advice.strength import first_to_pass
from weakiv.analysis.advice.value import Advice, Coefficient, Strength
from weakiv.analysis.catalogue.cases import Case
from weakiv.analysis.catalogue.inference import TESTS
from weakiv.analysis.catalogue.method import defaults
from weakiv.analysis.catalogue.rows import Choice, Inferred, estimate_rows, with_its_set
from weakiv.analysis.catalogue.statistics import SPECIFICATION
from weakiv.analysis.catalogue.strength import STRENGTH_TESTS, strength_rows
from weakiv.analysis.designs.design import Question
from weakiv.analysis.designs.one_sample import OneSample, in_catalogue_order
from weakiv.analysis.designs.several_regressors import apart, event_study
from weakiv.analysis.problem import Problem
from weakiv.analysis.results.diagnostics import first_stage_row
from weakiv.analysis.results.tables import Comparisons, Tables
from weakiv.core.parts import exogenous_combinations, without_exogenous
from weakiv.core.reduced_form import Unavailable
from weakiv.core.strength.first_stage import effective_f
from weakiv.errors import quote, quote_some
from weakiv.labels import holds, is_level, listed
from weakiv.notes import Note, info
from weakiv.numerics.linalg import Array
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import EstimateRow, FirstStageRow

_ONE_REGRESSOR = "one_regressor_only", "the method exists for one endogenous regressor only"
_FOR_ONE_REGRESSOR = ("direct_effect", "balance", "compliers", "sensitivity", "first_stage_sign")


def _combination_in_words(terms: list[str], weights: Array) -> str:
    words = []
    for weight, term in zip(weights.tolist(), terms, strict=True):
        size = f"{abs(weight):.4g}"
        if weight:
            words += ["-" if weight < 0 else "+", quote(term) if size == "1" else f"{size} {quote(term)}"]
    return " ".join(words).removeprefix("+ ")


class SeveralRegressors(OneSample):
    @cached_property
    def _groups(self) -> list[apart.Apart]:
        return apart.groups(self.problem)

    @cached_property
    def _each(self) -> list[apart.Apart]:
        return self._groups or apart.parts(self.problem)

    @property
    def _is_separable(self) -> bool:
        """Whether it is a problem of one regressor several times over."""
        return bool(self._each) and all(each.is_separate and each.stands_alone for each in self._each)

    @cached_property
    def _jointly(self) -> Problem[Options]:
        """For the joint test of strength, a combination of the regressors that has no noise counts as a control."""
        c, combinations = self.problem, exogenous_combinations(self.form)
        if self._is_separable or not 0 < len(combinations) < self.form.m:
            return c
        if not (left := c.attempt("the Lewis-Mertens test", partial(without_exogenous, self.form, combinations))):
            return c
        rest = c.within(*left, detail=self.options.detail)
        exogenous = listed([_combination_in_words(c.terms, each) for each in combinations])
        message = (
            f"The instruments and controls determine {exogenous} exactly, so that is exogenous. It counts as a control "
            f"in the test of strength, which is of {listed(list(map(quote, rest.terms)))}."
        )
        c.notes.append(info("exogenous_combination", message))
        return rest

    @cached_property
    def _own_strengths(self) -> list[Strength]:
        """For 2SLS, or whatever else comes first in each coefficient's own design."""
        found = []
        for term, each in zip(self.problem.terms, self._each, strict=False):
            own = first_to_pass(each.design.problem, each.design.careful_trials()[:1])
            found.append(replace(own, tried=tuple(row.model_copy(update={"term": term}) for row in own.tried)))
        return found

    def _careful_strength(self) -> Strength:
        tested = [each for each in self._own_strengths if each.tried]
        if self._is_separable and len(tested) == self.form.m:
            return min(tested, key=lambda each: each.tried[0].statistic / each.tried[0].critical_value)
        return first_to_pass(self.problem, [partial(strength.small_sample_test, self._jointly, "tsls")])

    def own_set(self, j: int, method: str = "conditional_score") -> Inferred | None:
        """The careful set of one coefficient."""
        c = self.problem

        def compute() -> Inferred:
            if not self._each:
                raise Unavailable("missing_statistics", "each coefficient's own problem could not be formed")
            test = apart.test_of(c, j, self._each[j])
            return with_its_set(c, test, float(c.beta0[j]), method=method, term=c.terms[j], target="tsls")

        return c.once(("own set", method, j), partial(c.attempt, f"the set for {quote(c.terms[j])}", compute))

    def _own_sets(self, method: str) -> list[Inferred]:
        return [found for j in range(self.form.m) if (found := self.own_set(j, method))]

    def _catalogued_sets(self, method: str) -> list[Inferred]:
        return [found for j in range(self.form.m) if (found := Choice(method, Case(j)).inferred(self.problem))]

    @property
    def _careful_method(self) -> str:
        """Under iid errors with no surplus instrument, subvector AR is exact however weak the other regressors are."""
        if self._groups:
            return "by_group"
        form = self.form
        if not form.identified:  # with no estimate of the others to take out, only a projection is left
            return "projection_ar"
        return (
            "subvector_ar"
            if form.sampling.iid and form.k == form.m and not form.is_small_sample
            else "conditional_score"
        )

    @staticmethod
    def _within_its_set(group: apart.Apart, joint: EstimateRow, found: Inferred) -> EstimateRow:
        """The joint estimate shares the controls with the other groups, which can put it outside the group's set."""
        own = [] if holds(found.row, joint.estimate) else estimate_rows(group.design.problem, "tsls")
        return own[0].model_copy(update={"term": joint.term}) if own else joint

    def _advise(self, found: Strength, method: str, sets: list[Inferred], own: list[Strength]) -> Advice:
        c, is_whole = self.problem, len(sets) == self.form.m
        estimates = list(estimate_rows(c, "tsls"))
        if method == "by_group" and is_whole and estimates:
            estimates = list(map(self._within_its_set, self._groups, estimates, sets))
        coefficients = tuple(
            Coefficient(
                term, estimates[j] if estimates else None, sets[j] if is_whole else None, own[j] if own else None
            )
            for j, term in enumerate(c.terms)
        )
        return Advice(found, "tsls", method if is_whole else None, coefficients)

    def decide_carefully(self) -> Advice:
        method = self._careful_method
        is_published = method in ("subvector_ar", "projection_ar")
        sets = self._catalogued_sets(method) if is_published else self._own_sets(method)
        advice = self._advise(self._careful_strength(), method, sets, self._own_strengths)
        if advice.inference is None or is_published:
            return advice
        noises = (each.choice.noise(each.design.problem) for each in self._each)
        return replace(advice, noises=tuple(filter(None, noises)))

    def decide_as_published(self) -> Advice:
        """Its sets take a search, so they are found only if they are to be recommended."""
        found = first_to_pass(self.problem, [partial(strength.published_test, self._jointly, "tsls")])
        method = "projection_ar"
        if self.form.sampling.iid:
            method = "subvector_ar" if self.form.k == self.form.m else "subvector_clr"
        if self.options.advice != "published":
            return replace(self._advise(found, method, [], []), inference=method)
        return self._advise(found, method, self._catalogued_sets(method), [])

    def question(self) -> Question:
        raise Unavailable(*_ONE_REGRESSOR)

    def unserved(self) -> dict[str, Unavailable]:
        return super().unserved() | dict.fromkeys(_FOR_ONE_REGRESSOR, Unavailable(*_ONE_REGRESSOR))

    def _joint_rows(self, method: str) -> list[Inferred]:
        found = Choice(method, Case(None)).inferred(self.problem)
        return [] if found is None else [found]

    def comparisons(self) -> Comparisons:
        c, own = self.problem, [row for each in self._own_strengths for row in each.tried]
        usual = self.usual_comparisons([*self.careful.strength.tried, *own])
        own_sets = {"conditional_score": partial(self._own_sets, "conditional_score")}
        if self._groups:
            own_sets["by_group"] = partial(self._own_sets, "by_group")
        sets = usual.sets if self._careful_method == "subvector_ar" else [*usual.sets, self._careful_method]
        found = replace(usual, sets=in_catalogue_order(TESTS, sets), sound=usual.sound | {"by_group"})
        if self._jointly is not c:
            names = defaults(STRENGTH_TESTS, self._jointly)
            joint = [row for name in names for row in strength_rows(self._jointly, name) if row.term is None]
            found = replace(found, tests=[], other_tests=joint)
        if self._is_separable and self.options.inference is None:  # no search over the other coefficients is needed
            own_sets["wild_ar"] = partial(self._joint_rows, "wild_ar")
            if not self.form.sampling.iid:
                own_sets["ar"] = partial(self._joint_rows, "ar")
            found = replace(found, sets=[name for name in found.sets if name != "refined_projection"])
        if self._is_separable and found.objection is None:
            sound = frozenset((*TESTS, *SPECIFICATION, "by_group"))
            found = replace(found, objection="each regressor has its own test", sound=sound)
        return replace(found, own_sets=own_sets)

    def first_stage(self) -> list[FirstStageRow]:
        c = self.problem
        if self._groups:
            rows = (first_stage_row(each.design.problem, 0) for each in self._groups)
            return [row.model_copy(update={"term": term}) for row, term in zip(rows, c.terms, strict=True)]
        return [
            first_stage_row(c, j, self._each[j].design.problem if self._is_separable else None)
            for j in range(self.form.m)
        ]

    def tables(self) -> Tables:
        return replace(super().tables(), event_study=event_study.period_rows(self.problem, self.advice))

    def headline(self) -> str:
        return event_study.headline(self.problem, self.advice, self.voice) or super().headline()

    def _on_strength(self) -> str:
        c, found = self.problem, self.advice.strength
        row = found.test
        if row and row.term is None and found.verdict == "weak":
            alone = min(effective_f(self.form, j) for j in range(self.form.m))
            if alone > row.critical_value:
                return (
                    "The instruments are strong for each regressor alone, but can hardly tell them apart "
                    f"({wording.figures(row)})."
                )
        return wording.on_strength(c, found, self.subject)

    def _one_by_one(self) -> str:
        verdicts = {each.term: each.own.verdict for each in self.advice.coefficients if each.own}
        passed = [term for term, verdict in verdicts.items() if verdict == "strong"]
        failed = [term for term in verdicts if term not in passed]
        if not passed or self.advice.verdict == "strong":
            return ""
        which = quote_some(passed, LISTED)
        if len(passed) > len(failed):
            which = f"all but {quote_some(failed, LISTED)}" if failed else "each"
        return f"Taken one at a time, they are strong for {which}."

    def sentences(self) -> list[str]:
        c = self.problem
        return [
            self._on_strength(),
            self._one_by_one(),
            wording.on_pre_trends(c),
            wording.on_disagreement(c, self.advice),
        ]

    def why_procedures_differ(self) -> str:
        if self._is_separable and self.careful.verdict == "strong":
            return (
                "it guards against the worst mix of all the regressors, though here each has a first stage of its own"
            )
        return super().why_procedures_differ()

    @property
    def _needs_care(self) -> bool:
        problems = [each.design.problem for each in self._each] if self._is_separable else [self.problem]
        return any(each.form.is_small_sample for each in problems)

    def remark_if_procedures_agree(self) -> str:
        return super().remark_if_procedures_agree() if self._needs_care else ""

    def on_strength(self, tables: Tables) -> Iterator[Note]:
        if self._jointly is self.problem and (
            not self._is_separable or (self._needs_care and self.form.is_small_sample)
        ):
            yield from super().on_strength(tables)

    def cautions(self, tables: Tables) -> list[Note]:
        notes, study = super().cautions(tables), self.problem.study
        names = [*self.problem.terms, *study.reduction.instruments]
        if self._groups:
            message = "Each group's set, first stage and test use its own rows alone, and fit the controls anew."
            notes.append(info("by_group", message))
        elif study.table is None and study.reduction.periods is None and all(map(is_level, names)):
            message = (
                "The regressors look like stacked groups. With the rows in memory each group is analysed alone; here "
                "they share the controls, so their sets differ from those."
            )
            notes.append(info("groups_pooled", message))
        return notes
