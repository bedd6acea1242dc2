"""The second pass: the covariance of the scores, and with it the `ReducedForm`."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from weakiv.core.reduced_form import Estimate, ReducedForm, Sampling, Structural
from weakiv.errors import InvalidInput, quote
from weakiv.notes import Note
from weakiv.numerics.linalg import (
    Array,
    block_traces,
    cholesky,
    identity,
    is_block_positive,
    picked,
    recombine,
    solve,
    to_blocks,
)
from weakiv.reduce.basis import Basis
from weakiv.reduce.covariance import conley, repair
from weakiv.reduce.covariance.kinds import KINDS
from weakiv.reduce.covariance.scores import Products, Scores
from weakiv.reduce.design.layout import Effect
from weakiv.reduce.sources.in_memory import InMemory
from weakiv.reduce.sources.source import Source
from weakiv.reduce.units.adjustment import POWERS, adjusted_scores
from weakiv.schemas.statistics import AbsorbedEffect

_NO_NOISE = 1e-10


def plain_errors(effects: Iterable[Effect | AbsorbedEffect]) -> int:
    counted = sum(effect.levels - effect.redundant for effect in effects)
    return counted * (counted > 1)


def _repair(form: ReducedForm, meats: list[Array], notes: list[Note]) -> ReducedForm:
    """The meats are of orthonormal products, so units play no part in judging them."""
    structural, ols = form.structural, form.ols
    assert structural is not None
    assert ols is not None
    sound = [
        is_block_positive(to_blocks(meat, size)) for meat, size in zip(meats, (form.k, form.k, form.m), strict=True)
    ]
    if all(sound):
        return form
    notes.append(repair.NOTE)
    if not sound[1]:  # around 2SLS, so that its standard error is the one that is kept
        structural = structural.around(np.linalg.lstsq(form.r[1:].T, form.r[0])[0])
        structural = replace(structural, w=repair.repaired(structural.w))
    if not sound[2] and ols.covariance is not None:
        ols = replace(ols, covariance=repair.repaired(ols.covariance[:, :, None, None])[:, :, 0, 0])
    return replace(form, w=form.w if sound[0] else repair.repaired(form.w), structural=structural, ols=ols)


def _noise_ratios(form: ReducedForm) -> Array:
    """For each variable. Regressors that are fitted exactly have no noise for a covariance to lose."""
    ratios = block_traces(form.w).diagonal() / form.sigma.diagonal()
    if form.has_perfect_first_stage:
        ratios[1:] = math.inf
    return ratios


@dataclass(frozen=True)
class Moments:
    source: Source
    basis: Basis
    notes: list[Note]

    @cached_property
    def _lee_bread(self) -> Array | None:
        """Takes Lee's scores to the error of 2SLS. With no surplus instrument the usual scores are his, and some
        covariances are not built from each row's score."""
        x, covariance = self.basis.fit[:-1], self.source.covariance
        if self.basis.k <= self.basis.m or covariance.kind in ("iid", "shift_share") or covariance.homoskedastic:
            return None
        return None if cholesky(x @ x.T) is None else solve(x @ x.T, identity(self.basis.m))

    @cached_property
    def scores(self) -> Scores:
        frame, fit, lee = self.basis.frame, self.basis.fit, self.basis.frame.instruments[:0]
        if self._lee_bread is not None:
            a, fitted = np.append(-self._lee_bread @ fit[:-1] @ fit[-1], 1), fit @ frame.instruments
            lee = np.vstack((fitted[:-1], (frame.variables - fitted)[:-1], a @ frame.variables, a @ fitted))
        return Scores(frame.instruments, frame.residuals, frame.variables, lee, not self.basis.factors.refined)

    def _sampling(self, n_clusters: int | None, is_adjusted: bool) -> Sampling:
        if n_clusters is not None and n_clusters < 2:
            detail = (
                "The sample has one cluster (or period), which cannot estimate a covariance. Use another covariance."
            )
            raise InvalidInput("too_few_clusters", detail, "/covariance")
        covariance, columns = self.source.covariance, self.basis.columns
        return Sampling(
            iid=covariance.kind == "iid",
            small_sample=covariance.small_sample or covariance.small_sample_tests,
            residual_dof=columns.residual_dof,
            n_clusters=n_clusters,
            levels=columns.levels,
            nested_levels=columns.nested_levels,
            is_adjusted=is_adjusted,
            terms=covariance.terms,
            plain_errors=plain_errors(self.source.effects) if covariance.small_sample_tests else None,
            dummies=columns.dummies,
        )

    def _form(self, products: Products) -> ReducedForm:
        """The scores are of orthonormal columns, so each meat is turned back into the variables' own units."""
        source, basis, n, k, m = self.source, self.basis, self.source.layout.n, self.basis.k, self.basis.m
        meat = KINDS[source.covariance.kind].meat(source, products)
        of_residuals, of_variables, plain = self.scores.blocks_of(meat.matrix)
        sampling, dof = self._sampling(meat.n_clusters, products is not self.scores), basis.columns.residual_dof
        (ols, influence), factor = basis.ols, sampling.error_factor(n, dof + k - m)
        lee = None if self._lee_bread is None else influence @ self._lee_bread
        form = ReducedForm(
            n=n,
            r=basis.r,
            w=recombine(to_blocks(of_residuals, k), basis.errors * math.sqrt(sampling.factor(n, dof))),
            sigma=basis.errors @ basis.errors.T / sampling.sigma_divisor(n),
            basis=picked(basis.factors.loadings, basis.columns.instruments, basis.columns.instruments).T / math.sqrt(n),
            sampling=sampling,
            structural=Structural(ols, recombine(to_blocks(of_variables, k), basis.centred * math.sqrt(factor))),
            ols=Estimate(ols, influence @ plain[:m, :m] @ influence.T * factor),
            lee=None if lee is None else lee @ plain[m:, m:] @ lee.T * factor,
        )
        may_be_indefinite = len(source.covariance.clusters) > 1 or source.covariance.coordinates
        return _repair(form, [of_residuals, of_variables, plain[:m, :m]], self.notes) if may_be_indefinite else form

    def _with_variation(self, form: ReducedForm) -> ReducedForm:
        layout = self.source.layout
        cause = (
            "the instruments are dummies for the clusters themselves, or a cutoff spans the whole map. Cluster at a "
            "finer level, shorten the cutoff, or use the robust covariance."
        )
        if self.source.covariance.shares:
            cause = (
                "the controls or fixed effects absorb the shares. If the shares are fixed over a panel, give "
                "`covariance.time`, so that each sector has a shock in each period."
            )
        for j, ratio in zip(self.basis.columns.variables.tolist(), _noise_ratios(form).tolist(), strict=True):
            if not (ratio > _NO_NOISE or j in layout.guests):
                detail = f"The estimated covariance of the moments of {quote(layout.names[j])} is zero, as when {cause}"
                raise InvalidInput("degenerate_covariance", detail, "/covariance")
        return form

    def plain(self) -> ReducedForm:
        """From the residuals as they are."""
        known, form = len(self.notes), self._form(self.scores)
        if self.source.covariance.coordinates and not _noise_ratios(form).min() > _NO_NOISE:
            self.notes[known:] = [conley.fall_back_on_areas(self.source)]
            form = self._form(self.scores)
        return self._with_variation(form)

    def adjusted(self) -> ReducedForm:
        """From residuals that are adjusted for their leverage, as in HC2 and HC3."""
        source, covariance = self.source, self.source.covariance
        assert isinstance(source, InMemory)
        source.spend_on_leverage(3)
        clusters = source.sample.groups(covariance.clusters[0]) if covariance.clusters else None
        controls, power = self.basis.frame.controls, POWERS[covariance.adjustment]
        scores = adjusted_scores(source.design, clusters, self.scores, controls, self.basis.r[1:], power)
        return self._with_variation(self._form(scores))
