"""The rows that the two-sample methods give, for the advice and the tables alike."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import NoReturn

import numpy as np

from weakiv.analysis.catalogue import NAMES
from weakiv.analysis.catalogue.rows import Inferred, wald_row, with_its_set, without_a_set
from weakiv.analysis.catalogue.strength_rows import null_distribution, patnaik_rows, tolerances
from weakiv.analysis.designs.two_sample.variants import Variants
from weakiv.analysis.record import Record
from weakiv.core.inference.confidence_set import Decision
from weakiv.core.inference.wald import wald
from weakiv.core.reduced_form import Estimate, Unavailable
from weakiv.core.two_sample import estimators, strength
from weakiv.core.two_sample.score import divw_score, measures_pleiotropy
from weakiv.core.two_sample.summary import Summary, times
from weakiv.core.two_sample.wang_kang import WangKang
from weakiv.labels import finite
from weakiv.limits import Budget
from weakiv.notes import info
from weakiv.numerics.distributions import f_tail
from weakiv.numerics.linalg import Array
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import (
    EstimateRow,
    FirstStageRow,
    InfluenceRow,
    InstrumentRow,
    PlotPoint,
    SpecificationRow,
    WeakInstrumentRow,
)

_SEARCHED = 200
"""Correlated variants, up to which AR, K and CLR take about a second."""
_MOST_ROWS, _BYTES = 200_000, 4000
"""In a table, and what a variant and exposure take in all the tables, as objects and then as JSON."""


def _needs_rows() -> NoReturn:
    raise Unavailable("one_sample_only", "the method is not for two-sample summary data")


class Methods(Record):
    def __init__(self, variants: Variants, options: Options, budget: Budget) -> None:
        super().__init__(variants.notes)
        self.variants, self.options, self._budget = variants, options, budget
        self.s, self.terms, self.is_brief = variants.summary, variants.exposures, options.detail == "advice"
        self._beta0 = self.null_values(options.beta0, self.s.m)
        self._spend("the variants", 30 * (self.s.m + 1) ** 2)
        self._estimates: dict[str, list[EstimateRow]] = {}
        self._sets: dict[str, list[Inferred]] = {}
        # One variant has one ratio, and no scatter to debias it by.
        self.estimator, self.method = ("ivw", "ar") if self.s.k == 1 else ("divw", "divw_score")

    def _spend(self, what: str, evaluations: float) -> None:
        groups, size, _ = self.s.linkage.shape
        cells = groups * size**2
        self._budget.spend(
            what, "Use fewer variants.", evaluations * cells * (500 + 20 * size), 80 * cells * (self.s.m + 1) ** 2
        )

    def _require_one_exposure(self) -> None:
        if self.s.m > 1:
            raise Unavailable("one_regressor_only", "the method exists for one exposure only")

    @cached_property
    def _by_exposure(self) -> Summary:
        self._require_one_exposure()
        return replace(self.s, weighed_by=1)

    @cached_property
    def _tests(self) -> WangKang:
        self._require_one_exposure()
        self._spend("AR, K and CLR", 300 + 500 * self.options.curves)
        return WangKang(self.s, self.options.alpha)

    @cached_property
    def _affords_searches(self) -> bool:
        if self.s.linkage.shape[-1] <= _SEARCHED or self.options.exhaustive:
            return True
        message = "AR, K and CLR are slow with so many correlated variants. `options.exhaustive` adds them."
        self.notes.append(info("costly_tests_left_out", message))
        return False

    @cached_property
    def _cue(self) -> Estimate:
        starts = [estimators.ivw(self.s).coefficients]
        with suppress(Unavailable):
            starts.append(estimators.divw(self.s).coefficients)
        if (
            self.s.m == 1
            and self.s.linkage.shape[-1] <= _SEARCHED
            and strength.condition(self.s, 0) < 5 * strength.CONDITION
        ):
            starts.append(np.array([self._tests.least_on_a_grid()]))
        return estimators.cue(self.s, starts)

    def _first_stage(self, j: int) -> FirstStageRow:
        mean = strength.mean_f(self.s, j)
        return FirstStageRow(
            term=self.terms[j],
            f=None,
            f_robust=mean,
            f_effective=strength.generalized_f(self.s, j),
            f_conditional=self.attempt("the conditional F", partial(strength.conditional_f, self.s, j)),
            partial_r2=None,
            p_value=float(f_tail(mean, self.s.k, None)),
        )

    @cached_property
    def first_stage(self) -> list[FirstStageRow]:
        return [self._first_stage(j) for j in range(self.s.m)]

    def _estimate_rows(self, name: str) -> list[EstimateRow]:
        known: dict[str, Callable[[], Estimate]] = {
            "ivw": lambda: estimators.ivw(self.s),
            "divw": lambda: estimators.divw(self.s),
            "gmmf": lambda: estimators.gmmf(self._by_exposure),
            "cue": lambda: self._cue,
        }
        found = known.get(name, _needs_rows)()
        if (errors := found.std_errors) is None:
            return [
                EstimateRow(estimator=name, term=t, estimate=b)
                for t, b in zip(self.terms, found.coefficients, strict=True)
            ]
        plain, wider = errors, errors if name == "ivw" else None
        if name == "divw":
            wider = estimators.divw(self.s, with_pleiotropy=True).std_errors
        # Debiased IVW's error assumes what its recommended set does.
        if wider is not None and (self.options.heterogeneous_effects or measures_pleiotropy(self.s)):
            errors = wider
        rows = []
        for j, (term, b) in enumerate(zip(self.terms, found.coefficients.tolist(), strict=True)):
            allowing = None if wider is None else float(wider[j])
            row = wald_row(name, term, b, float(errors[j]), allowing, float(self._beta0[j]), self.options.alpha, None)
            row.std_error_homogeneous = float(plain[j]) if name == "divw" else None
            rows.append(row)
        return rows

    def estimates_by(self, name: str) -> list[EstimateRow]:
        if name not in self._estimates:
            self._estimates[name] = (
                self.attempt(f"the {NAMES[name]} estimate", partial(self._estimate_rows, name)) or []
            )
        return self._estimates[name]

    def estimates(self) -> list[EstimateRow]:
        usual = ["ivw", "divw", "gmmf", "cue"] if self.s.m == 1 else ["ivw", "divw", "cue"]
        if self.is_brief or self.s.k == 1:
            usual = [self.estimator]
        names = usual if self.options.estimators is None else self.options.estimators
        return [row for name in dict.fromkeys(names) for row in self.estimates_by(name)]

    def _nagar_rows(self, estimator: str, statistic: str, s: Summary) -> list[WeakInstrumentRow]:
        o, taus = self.options, tolerances(self.options)
        null = null_distribution(strength.noise_spectrum(s), o.alpha, o.critical_values, o.draws, o.seed, self._budget)
        bounds = {"mop": strength.bias_bound(s), "simplified": 1.0}
        cases = [(estimator, *bound, tau) for bound in bounds.items() for tau in taus]
        return patnaik_rows("nagar_bias", statistic, strength.generalized_f(s), null, cases)

    def _condition_rows(self, j: int) -> list[WeakInstrumentRow]:
        """The published condition; and ours, where it shows that the variants which carry the weight are weaker."""
        rows = [
            WeakInstrumentRow(
                method=method,
                estimator="divw",
                term=self.terms[j] if self.s.m > 1 else None,
                benchmark="size",
                tau=self.options.tau,
                statistic_name=name,
                statistic=statistic,
                critical_value=strength.CONDITION,
                reject_weak=statistic > strength.CONDITION,
            )
            for method, name, statistic in (
                ("divw_condition", "condition", strength.condition(self.s, j)),
                ("graded", "weighted_condition", strength.weighted_condition(self.s, j)),
            )
        ]
        published, weighted = rows
        return rows if published.reject_weak and not weighted.reject_weak else [published]

    @cached_property
    def strength(self) -> list[WeakInstrumentRow]:
        steps = [partial(self._condition_rows, j) for j in range(self.s.m)]
        if self.s.m == 1:
            steps.append(partial(self._nagar_rows, "ivw", "f_generalized", self.s))
        if self.s.m == 1 < self.s.k and not self.is_brief:
            steps.append(partial(self._nagar_rows, "gmmf", "f_robust", self._by_exposure))
        return [row for step in steps for row in self.attempt("a test of strength", step) or ()]

    def _inferred(self, name: str) -> list[Inferred]:
        s, alpha, target = self.s, self.options.alpha, "divw" if name.startswith("divw") else "constant_effect"
        if name == "ar" and s.m > 1:
            statistic = estimators.distance(s, self._beta0) / s.k
            decision = Decision.by_p_value(statistic, float(f_tail(statistic, s.k, None)), alpha)
            return [without_a_set(decision, method=name, target=target)]
        if name == "divw_score":
            tests = [divw_score(s, j, alpha) for j in range(s.m)]
        elif name == "divw_wald":
            found = estimators.divw(s, with_pleiotropy=measures_pleiotropy(s))
            assert found.covariance is not None
            each_alone = (Estimate(found.coefficients[[j]], found.covariance[[j]][:, [j]]) for j in range(s.m))
            tests = [wald(each, alpha, None) for each in each_alone]
        elif name in ("ar", "k", "clr"):
            tests = [getattr(self._tests, name)(float(self._cue.coefficients[0]) if s.gram[1, 1] else 0.0)]
        else:
            _needs_rows()
        each = zip(tests, self._beta0.tolist(), self.terms, strict=True)
        return [with_its_set(self, test, null, method=name, term=term, target=target) for test, null, term in each]

    def sets_by(self, name: str) -> list[Inferred]:
        if name not in self._sets:
            self._sets[name] = self.attempt(f"the {NAMES[name]} test", partial(self._inferred, name)) or []
        return self._sets[name]

    def inference(self) -> list[Inferred]:
        names: list[str] = [] if self.is_brief else [self.method]
        if self.options.inference is not None:
            names = list(self.options.inference)
        elif not self.is_brief and self.s.m > 1:
            names.append("ar")
        elif not self.is_brief and self.s.k > 1 and self._affords_searches:
            names += ["ar", "k", "clr"]
        return [each for name in dict.fromkeys(names) for each in self.sets_by(name)]

    def _heterogeneity(self) -> list[SpecificationRow]:
        q, dof = estimators.distance(self.s, self._cue.coefficients), self.s.k - self.s.m
        return [
            SpecificationRow(method="cochran_q", statistic=q, dof=dof, p_value=float(f_tail(q / dof, dof, None))),
            SpecificationRow(method="overdispersion", statistic=estimators.overdispersion(self.s)),
        ]

    @cached_property
    def specification(self) -> list[SpecificationRow]:
        return (self.attempt("Cochran's Q", self._heterogeneity) or []) if self.s.k > self.s.m else []

    @cached_property
    def _listed(self) -> int:
        """How many variants the tables with a row for each variant and exposure hold."""
        count = min(self.s.k, _MOST_ROWS // self.s.m)
        self._budget.hold("the rows of the variants", "Set `options.detail` to `advice`.", _BYTES * count * self.s.m)
        if count < self.s.k:
            message = f"`influence` and `points` hold the {count:,} variants that matter most, of {self.s.k:,}."
            self.notes.append(info("variants_left_out", message))
        return count

    def instruments(self) -> list[InstrumentRow]:
        if self.s.m > 1 or self.is_brief:
            return []
        s, (outcome, exposure) = self.s, self.s.effects
        weights = (exposure * times(each.root.mT, each.r[1]) / each.gram[1, 1] for each in (s, self._by_exposure))
        columns = (
            map(finite, each.ravel().tolist()) for each in ((exposure / s.errors[1]) ** 2, outcome / exposure, *weights)
        )
        return [
            InstrumentRow(name=name, f=f, estimate=ratio, weight_tsls=ivw, weight_gmmf=gmmf)
            for name, f, ratio, ivw, gmmf in zip(self.variants.names, *columns, strict=True)
        ]

    @cached_property
    def omissions(self) -> tuple[Array, Array, Array] | None:
        is_wanted = self.s.k > self.s.m and self.options.influence is not False
        return self.attempt("each variant's influence", partial(estimators.without_each, self.s)) if is_wanted else None

    def influence(self) -> list[InfluenceRow]:
        """Of every variant, from the one that moves IVW most."""
        if self.omissions is None or (self.is_brief and not self.options.influence):
            return []
        whole, (leverage, estimates, f) = estimators.ivw(self.s), self.omissions
        order = np.argsort(
            -np.nan_to_num(np.abs(estimates - whole.coefficients) / whole.std_errors, nan=np.inf).max(axis=1),
            kind="stable",
        )[: self._listed]
        return [
            InfluenceRow(
                unit=self.variants.names[i], term=term, leverage=h, estimate=finite(b), f_effective=finite(own)
            )
            for i, h, bs, fs in zip(
                order.tolist(), *(each[order].tolist() for each in (leverage, estimates, f)), strict=True
            )
            for term, b, own in zip(self.terms, bs, fs, strict=True)
        ]

    def points(self) -> list[PlotPoint]:
        if self.is_brief:
            return []
        shown = np.sort(np.argsort(-(self.s.r[1:] ** 2).sum(axis=0).ravel(), kind="stable")[: self._listed])
        effects, errors = (
            each.reshape(self.s.m + 1, -1)[:, shown].tolist() for each in (self.s.effects, self.s.errors)
        )
        names = [self.variants.names[i] for i in shown.tolist()]
        return [
            PlotPoint(term=term, name=name, x=x, y=y, x_error=x_error, y_error=y_error)
            for j, term in enumerate(self.terms, 1)
            for name, x, y, x_error, y_error in zip(names, effects[j], effects[0], errors[j], errors[0], strict=True)
        ]
