"""One regressor and a few instruments: the design that the others vary."""

from dataclasses import replace
from functools import partial

from weakiv.analysis.advice import cautions, strength, wording
from weakiv.analysis.advice.strength import Trial, first_to_pass
from weakiv.analysis.advice.value import Advice, Coefficient, Strength
from weakiv.analysis.catalogue.cases import Case
from weakiv.analysis.catalogue.estimators import ESTIMATORS
from weakiv.analysis.catalogue.inference import TESTS
from weakiv.analysis.catalogue.robust_tests import direct_effects, weight_root
from weakiv.analysis.catalogue.rows import Choice, Inferred, estimate_rows, with_its_set
from weakiv.analysis.designs.design import Question
from weakiv.analysis.designs.one_sample import OneSample, in_catalogue_order
from weakiv.analysis.results.tables import Comparisons, Tables
from weakiv.core import small_sample
from weakiv.core.inference import direct_effect
from weakiv.core.inference.confidence_set import RobustTest, either, holding
from weakiv.core.reduced_form import ReducedForm, Unavailable
from weakiv.core.strength.graded import can_weigh
from weakiv.labels import holds, number
from weakiv.notes import Note


class Ordinary(OneSample):
    def usual_estimator(self) -> str:
        """The one to report when no test passes."""
        return "tsls"

    def _weighted_estimators(self) -> list[str]:
        """GMMf is 2SLS under iid errors and with one instrument. Without Z'Z it alone can be tested."""
        form = self.form
        has_own_weight = form.k > 1 and not (form.sampling.iid or self.problem.study.is_part)
        return ["tsls", "gmmf"] if has_own_weight or (form.k > 1 and "ztz" in form.missing) else ["tsls"]

    @property
    def _can_weigh(self) -> bool:
        return "gmmf" not in self._weighted_estimators() or can_weigh(self.form)

    def careful_trials(self) -> list[Trial]:
        """For 2SLS, GMMf and UJIVE in turn. Each estimates an average of the effects; LIML need not."""
        names = self._weighted_estimators() if self._can_weigh else ["tsls"]
        trials: list[Trial] = [partial(strength.small_sample_test, self.problem, name) for name in names]
        if self.problem.study.serves_ujive:
            trials.append(partial(strength.ujive_test, self.problem))
        return trials

    def published_trials(self) -> list[Trial]:
        return [partial(strength.published_test, self.problem, name) for name in self._weighted_estimators()]

    def careful_choices(self, estimator: str) -> list[Choice]:
        """The set to report is the first of these that the input determines."""
        form = self.form
        if form.k > 1:
            own = Choice("conditional_score", Case(weight=estimator))
            return [own, Choice("clr")] if "ztz" in form.missing and not form.is_small_sample else [own]
        is_exact = form.sampling.iid and form.sampling.small_sample
        if is_exact or small_sample.adjusted(form) is None:
            return [Choice("ar"), Choice("tf")] if "w.w1" in form.missing else [Choice("ar")]
        return [Choice("ar_small_sample")]

    def published_choices(self) -> list[Choice]:
        if self.form.k > 1:
            return [Choice("clr")]
        return [Choice("ar"), Choice("tf")] if "w.w1" in self.form.missing else [Choice("ar")]

    def _first_determined(self, choices: list[Choice]) -> Choice | None:
        return next((choice for choice in choices if choice.inferred(self.problem)), None)

    def _advise(self, found: Strength, estimator: str, choice: Choice | None) -> Advice:
        c = self.problem
        estimate = next(iter(estimate_rows(c, estimator)), None)
        inferred, noise = (choice.inferred(c), choice.noise(c)) if choice else (None, None)
        only = Coefficient(c.terms[0], estimate, inferred)
        return Advice(found, estimator, choice.name if choice else None, (only,), (noise,) if noise else ())

    def _with_set(self, advice: Advice, test: RobustTest | None, method: str) -> Advice:
        (only,), c = advice.coefficients, self.problem
        labels = {"method": method, "term": only.term, "target": advice.estimator}
        inferred = None
        if test is not None:
            inferred = c.attempt("the recommended set", partial(with_its_set, c, test, float(c.beta0[0]), **labels))
        return replace(advice, inference=method if inferred else None, coefficients=(replace(only, inferred=inferred),))

    def choice_on_the_moments(self, estimator: str) -> Choice:
        """The careful test that reads the moments alone, and so can be run with a direct effect taken out of them."""
        return self.careful_choices(estimator)[0]

    def with_direct_effects(self, advice: Advice, choice: Choice) -> Advice:
        """With the union of that test's sets over the direct effects that are allowed."""
        union = partial(self._allowing_direct_effects, advice, choice)
        return self._with_set(
            advice, self.problem.attempt("the plausibly exogenous test", union), "plausibly_exogenous"
        )

    def _allowing_direct_effects(self, advice: Advice, choice: Choice) -> RobustTest:
        c, (low, high) = self.problem, direct_effects(self.problem)
        root = weight_root(self.form, advice.estimator)
        union = direct_effect.over_the_box(
            lambda form: choice.test(c.within(form, [0])), self.form, root, low, high, c.options.alpha
        )
        own = advice.coefficients[0].inferred
        if own is None or own.test is None or (low > 0).any() or (high < 0).any():
            return union
        # No direct effect is among those allowed, so its set stays in, whatever the noise of a simulated test.
        both = either(union, own.test)
        breakdown = 0.0 if holds(own.row, 0) else union.at(0.0).breakdown
        return replace(both, at=lambda beta0: replace(both.at(beta0), breakdown=breakdown))

    def decide_carefully(self) -> Advice:
        found = first_to_pass(self.problem, self.careful_trials())
        estimator = found.passed.estimator if found.passed else self.usual_estimator()
        choices = self.careful_choices(estimator)
        advice = self._advise(found, estimator, self._first_determined(choices))
        (only,) = advice.coefficients
        if (
            only.estimate
            and only.inferred
            and only.inferred.test
            and not holds(only.inferred.row, only.estimate.estimate)
        ):
            test = holding(only.inferred.test, only.estimate.estimate, self.options.alpha)
            advice = self._with_set(advice, test, only.inferred.row.method)
        if self.options.direct_effect is None or not choices:
            return advice
        return self.with_direct_effects(advice, self.choice_on_the_moments(estimator))

    def decide_as_published(self) -> Advice:
        found = replace(first_to_pass(self.problem, self.published_trials()), is_inconclusive=False)
        estimator = found.passed.estimator if found.passed else self.usual_estimator()
        choice = self._first_determined(self.published_choices())
        if self.options.direct_effect is None:
            return self._advise(found, estimator, choice)
        if choice is not None and choice.name not in ("ar", "clr"):  # a design's own set stays within the union
            return self.with_direct_effects(self._advise(found, estimator, choice), Choice("ar"))
        return self._advise(found, estimator, self._first_determined([Choice("plausibly_exogenous")]))

    def question(self) -> Question:
        c, estimator, is_careful = self.problem, self.advice.estimator, self.advice is self.careful
        choices = self.careful_choices(estimator) if is_careful else self.published_choices()
        if (choice := self._first_determined(choices)) is None:
            raise Unavailable("missing_statistics", "this input gives no confidence set to build on")

        def forms() -> list[ReducedForm]:
            if self.options.direct_effect is None:
                return [self.form]
            return direct_effect.at_the_corners(self.form, weight_root(self.form, estimator), *direct_effects(c))

        return Question(c, estimator, choice, forms)

    def comparisons(self) -> Comparisons:
        usual, careful = self.usual_comparisons(list(self.careful.strength.tried)), self.careful
        own_sets: dict[str, list[Inferred]] = {}
        if (inferred := careful.coefficients[0].inferred) is not None:
            own_sets[inferred.row.method] = [inferred]
        if self.options.direct_effect and self.advice is not careful:
            own_sets.pop("plausibly_exogenous", None)
        sets = [*usual.sets, *(each.name for each in self.careful_choices(careful.estimator)[:1])]
        estimators, sound = usual.estimators, usual.sound
        if careful.estimator.startswith("ujive"):
            estimators, sets = [*estimators, "ujive", careful.estimator], [*sets, "ujive_score"]
        if self.problem.study.serves_ujive:
            sound |= {"ujive_score", "mikusheva_sun"}
        return replace(
            usual,
            estimators=in_catalogue_order(ESTIMATORS, estimators),
            sets=in_catalogue_order(TESTS, sets),
            own_sets={name: rows.copy for name, rows in own_sets.items()},
            sound=sound,
            untested={} if self._can_weigh else {"gmmf": "too few units for its weights"},
        )

    def sentences_on(self, advice: Advice, subject: str) -> list[str]:
        c, breakdown = self.problem, next((row.breakdown for row in advice.sets), None)
        return [
            f"A direct effect of {number(breakdown)} would make zero plausible." if breakdown else "",
            wording.on_strength(c, advice.strength, subject),
            wording.on_pre_trends(c),
            wording.on_a_carrier(c, advice),
            wording.on_disagreement(c, advice),
        ]

    def sentences(self) -> list[str]:
        return self.sentences_on(self.advice, self.subject)

    def cautions(self, tables: Tables) -> list[Note]:
        return [*cautions.on_a_carrier(self.problem, self.advice), *super().cautions(tables)]
