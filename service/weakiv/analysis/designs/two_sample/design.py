"""The advice for two samples: debiased IVW with its score set."""

from functools import cached_property

from weakiv.analysis.advice.headline import Voice, headline
from weakiv.analysis.advice.strength import published_row
from weakiv.analysis.advice.value import Advice, Coefficient, Strength
from weakiv.analysis.designs.design import Design, Question
from weakiv.analysis.designs.two_sample import linkage, wording
from weakiv.analysis.designs.two_sample.methods import Methods
from weakiv.analysis.designs.two_sample.variants import Variants
from weakiv.analysis.results.inference import curve_rows, with_the_recommended
from weakiv.analysis.results.marks import marked
from weakiv.analysis.results.tables import Tables
from weakiv.core.reduced_form import Unavailable
from weakiv.core.two_sample.score import measures_pleiotropy
from weakiv.limits import Budget
from weakiv.notes import Note, info, warning
from weakiv.schemas.requests import Options
from weakiv.schemas.responses import Sample
from weakiv.schemas.rows import EstimateRow, InferenceRow, WeakInstrumentRow

_ONE_SAMPLE = "one_sample_only", "it applies to rows of data, and not to two-sample summary data"
_FOR_ROWS = (
    *("weight_matrix", "direct_effect", "control_sets", "pre_periods", "coefficients", "lewis_mertens"),
    *("balance", "compliers", "sensitivity", "first_stage_sign"),
)
_SHARP_FROM = 4
"""Variants. With two or three the sharp bias bound can be near zero, where the approximation behind it fails."""
_DEPENDENT, _PLEIOTROPY = "the variants are not independent", "assumes no pleiotropy"


class TwoSample(Design):
    def __init__(self, variants: Variants, options: Options, budget: Budget) -> None:
        self._methods = Methods(variants, options, budget)
        self._s = variants.summary
        super().__init__(self._methods, options)

    @cached_property
    def _dependence(self) -> str | None:
        return linkage.sign_of_dependence(self._methods)

    @cached_property
    def _heterogeneity(self) -> float | None:
        """The p-value of Cochran's Q, if it rejects."""
        p_value = next((row.p_value for row in self._methods.specification), None)
        return p_value if p_value is not None and p_value < self.options.alpha else None

    def _bias_test(self, estimator: str) -> WeakInstrumentRow | None:
        benchmark = "simplified" if self._s.k < _SHARP_FROM or self.options.benchmark == "simplified" else "mop"
        return published_row(self._methods.strength, estimator, self.options.tau, benchmark)

    def _advise(self, conditions: tuple[str, ...], method: str) -> Advice:
        """Of the rows of those `conditions`, the last for each exposure decides."""
        t = self._methods
        tests = list({row.term: row for row in t.strength if row.method in conditions}.values())
        if t.estimator == "ivw":
            tests = list(filter(None, [self._bias_test("ivw")]))
        own = [Strength((row,)) for row in tests] if len(tests) == self._s.m else []
        estimates, sets = t.estimates_by(t.estimator), t.sets_by(method)
        coefficients = tuple(
            Coefficient(term, estimates[j] if estimates else None, sets[j] if sets else None, own[j] if own else None)
            for j, term in enumerate(t.terms)
        )
        weakest = min(own, key=lambda each: each.tried[0].statistic, default=Strength())
        return Advice(weakest, t.estimator, method if sets else None, coefficients)

    def _no_advice(self) -> Advice:
        coefficients = tuple(Coefficient(term, None, None) for term in self._methods.terms)
        return Advice(Strength(), self._methods.estimator, None, coefficients, rules_out_nothing=True)

    def decide_carefully(self) -> Advice:
        return (
            self._no_advice() if self._dependence else self._advise(("divw_condition", "graded"), self._methods.method)
        )

    def decide_as_published(self) -> Advice:
        """Ye, Shao and Kang's (2021) condition and Wald interval. They too assume independent variants."""
        if self._dependence:
            return self.careful
        return self._advise(("divw_condition",), "ar" if self._s.k == 1 else "divw_wald")

    def question(self) -> Question:
        raise Unavailable(*_ONE_SAMPLE)

    def unserved(self) -> dict[str, Unavailable]:
        names = (*_FOR_ROWS, "benchmark") if self.options.benchmark == "ols" else _FOR_ROWS
        unserved = dict.fromkeys(names, Unavailable(*_ONE_SAMPLE))
        if self._s.k == self._s.m:
            unserved["influence"] = Unavailable("no_surplus_variant", "no variant can be left out of so few")
        return unserved

    def _marked_set(self, row: InferenceRow) -> InferenceRow:
        objection = _PLEIOTROPY if self._heterogeneity is not None and row.target != "divw" else None
        is_recommended = any(row is each for each in self.advice.sets)
        return marked(row, is_recommended, _DEPENDENT if self._dependence else objection)

    def _marked_test(self, row: WeakInstrumentRow) -> WeakInstrumentRow:
        objection = "too few variants" if row.benchmark == "mop" and 1 < self._s.k < _SHARP_FROM else None
        return marked(row, row is self.advice.strength.test, _DEPENDENT if self._dependence else objection)

    def _marked_estimate(self, row: EstimateRow) -> EstimateRow:
        advice, test = self.advice, self._bias_test(row.estimator)
        own = next(each for each in advice.coefficients if each.term == row.term)
        valid = test.reject_weak if test else None
        if row.estimator == advice.estimator and advice.strength.tried:
            valid = advice.verdict_of(own) == "strong"
        caution = "not shown to be strong" if valid is False else None
        if self._dependence or (self._heterogeneity is not None and row.estimator in ("gmmf", "cue")):
            valid, caution = False, _DEPENDENT if self._dependence else _PLEIOTROPY
        return row.model_copy(update={"recommended": row is advice.shown(own), "valid": valid, "caution": caution})

    def tables(self) -> Tables:
        t = self._methods
        inferred, estimates = with_the_recommended(t.inference(), self.advice, self.options), t.estimates()
        return Tables(
            first_stage=t.first_stage,
            estimates=list(map(self._marked_estimate, estimates)),
            weak_instrument_tests=list(map(self._marked_test, t.strength)),
            inference=[self._marked_set(each.row) for each in inferred],
            specification_tests=t.specification,
            instruments=t.instruments(),
            influence=t.influence(),
            points=t.points(),
            curves=curve_rows(t, inferred, estimates) if self.options.curves else [],
        )

    def sample(self) -> Sample:
        variants = self._methods.variants
        return Sample(
            **dict.fromkeys(("n", "n_singletons", "n_clusters", "residual_dof", "covariance")),
            n_dropped=variants.n_dropped,
            n_instruments=self._s.k,
            n_endogenous=self._s.m,
            outcome=variants.outcome,
            absorbed=[],
            two_sample=True,
        )

    def headline(self) -> str:
        if self._dependence:
            return f"Nothing can be concluded, because these variants cannot be independent: {self._dependence}."
        variants = self._methods.variants
        voice = Voice(
            "If the variant is a valid instrument" if self._s.k == 1 else "If the variants are valid instruments",
            wording.trait(variants.outcome, "outcome"),
            self.options.alpha,
            wording.trait(variants.exposures[0], "exposure"),
            self.options.exponentiate,
        )
        return headline(self.advice, voice)

    def sentences(self) -> list[str]:
        if self._dependence:
            return [linkage.CLUMP]
        t, advice = self._methods, self.advice
        return [
            wording.on_strength(t, advice, self._bias_test("ivw")),
            wording.on_unidentified(t, advice),
            wording.on_a_carrier(t, advice),
            wording.on_pleiotropy(t, self._heterogeneity),
            wording.on_neighbours(t),
            wording.on_selection(t),
        ]

    def why_procedures_differ(self) -> str:
        if self.careful.verdict != self.published.verdict:
            return "it counts all variants alike, while those that carry the estimate are weaker"
        if not measures_pleiotropy(self._s):
            return "it takes the variants to be strong"
        return "it takes the variants to be strong, and the size of their pleiotropy to be known"

    def cautions(self, tables: Tables) -> list[Note]:
        s, notes = self._s, []
        if self._dependence:
            notes.append(warning("variants_dependent", f"Every error and test here is too confident. {linkage.CLUMP}"))
        elif s.k > 1 and s.linkage.shape[-1] == 1:
            message = "The variants are taken as independent, as after clumping. If they are not, give `correlation`."
            notes.append(info("variants_independent", message))
        if s.k == s.m:
            message = "With no more variants than exposures, pleiotropy cannot be allowed for."
            notes.append(info("no_surplus_variant", message))
        if not s.overlap[0, 1:].any():
            message = "The samples are taken not to overlap. If they do, give `overlap_correlation`."
            notes.append(info("samples_separate", message))
        return notes
