"""From sums over the rows to a `ReducedForm`: one pass for the Gram matrix, and one for the scores."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from weakiv.core.leave_out import LeaveOut
from weakiv.core.reduced_form import Estimate, ReducedForm, Sampling, Structural
from weakiv.errors import InvalidInput, quote
from weakiv.notes import Note, info
from weakiv.numerics.linalg import (
    Array,
    block_traces,
    cholesky,
    identity,
    is_block_positive,
    picked,
    recombine,
    solve,
    thin_qr,
    to_blocks,
)
from weakiv.reduce.covariance import conley, repair
from weakiv.reduce.covariance.kinds import KINDS
from weakiv.reduce.covariance.scores import Products, Scores
from weakiv.reduce.design.factorise import Factorisation, factorise
from weakiv.reduce.design.layout import Effect
from weakiv.reduce.design.screening import Columns, rounding_floor, screen
from weakiv.reduce.sources.in_memory import InMemory
from weakiv.reduce.sources.source import Source
from weakiv.reduce.units.adjustment import POWERS, adjusted_scores
from weakiv.reduce.units.diagnosis import Diagnosis
from weakiv.reduce.units.partition import HeldCensus
from weakiv.reduce.units.sectors import SectorDiagnosis
from weakiv.reduce.units.stacks import Frame
from weakiv.schemas.model import Understood
from weakiv.schemas.statistics import AbsorbedEffect, Supplement

_NO_NOISE = 1e-10


@dataclass(frozen=True)
class Reduction:
    """A `ReducedForm` with its names and its history."""

    form: ReducedForm
    outcome: str | None
    endogenous: list[str]
    instruments: list[str]
    n_dropped: int | None = None
    n_singletons: int | None = None
    effects: list[Effect] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    leave_out: LeaveOut | None = None
    model: Understood | None = None
    supplement: Supplement | None = None
    dependent_sigma: Array | None = None
    periods: list[float] | None = None
    """Of an event study: that of each regressor, and then the one that they are relative to."""


@dataclass(frozen=True)
class Geometry:
    """The orthonormal basis behind a reduction, for the methods that go back to the rows."""

    factors: Factorisation
    columns: Columns
    diagnosis: Diagnosis

    @cached_property
    def net_variables(self) -> Array:
        """The combinations of columns that give [y, X] net of the controls."""
        loadings = self.factors.loadings[self.columns.variables]
        loadings[:, self.columns.controls] = 0
        return loadings @ self.factors.transform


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


def _require_clusters(n_clusters: int | None) -> None:
    if n_clusters is not None and n_clusters < 2:
        detail = "The sample has one cluster (or period), which cannot estimate a covariance. Use another covariance."
        raise InvalidInput("too_few_clusters", detail, "/covariance")


def _noise_ratios(form: ReducedForm) -> Array:
    return block_traces(form.w).diagonal() / form.sigma.diagonal()


def _require_variation(form: ReducedForm, names: list[str]) -> None:
    for name, ratio in zip(names, _noise_ratios(form), strict=False):
        if not ratio > _NO_NOISE:
            detail = (
                f"The estimated covariance of the moments of {quote(name)} is zero, as when the instruments are "
                "dummies for the clusters themselves, or a cutoff spans the whole map. Cluster at a finer level, "
                "shorten the cutoff, or use the robust covariance."
            )
            raise InvalidInput("degenerate_covariance", detail, "/covariance")


def _lee_factors(source: Source, frame: Frame, fit: Array) -> tuple[Array, Array]:
    """For `Scores.lee`, from Z' times the frame's variables; and what takes those scores to the error of 2SLS.

    With no surplus instrument the usual scores are Lee's. Some covariances are not built from each row's score.
    """
    x, (k, m) = fit[:-1], fit[:-1].T.shape
    if (
        k == m
        or source.covariance.kind in ("iid", "shift_share")
        or source.covariance.homoskedastic
        or cholesky(x @ x.T) is None
    ):
        return frame.instruments[:0], np.empty(0)
    bread = solve(x @ x.T, identity(m))
    a, fitted = np.append(-bread @ x @ fit[-1], 1), fit @ frame.instruments
    return np.vstack((fitted[:-1], (frame.variables - fitted)[:-1], a @ frame.variables, a @ fitted)), bread


def reduce(source: Source) -> tuple[Reduction, Geometry]:
    layout, n = source.layout, source.layout.n
    covariance, notes = layout.spec.covariance, layout.losses.notes()
    gram = source.gram(None)
    factors = factorise(gram, rounding_floor(source, gram), source.gram)
    columns = screen(source, factors, notes)
    k, m, dof = len(columns.instruments), len(columns.variables) - 1, columns.residual_dof

    # Everything is read off the triangular factor. `net` is [y, X] in the basis beyond the controls.
    beyond = columns.beyond_controls
    net = picked(factors.loadings, columns.variables, beyond)
    r, errors = net[:, :k], net[:, k:]
    span, triangle = thin_qr(net[[*range(1, m + 1), 0]].T)
    x_inverse = solve(triangle[:m, :m], identity(m))
    centre = x_inverse @ triangle[:m, m]
    centred = np.zeros((m + 1, m + 1))  # [y - X centre, X] from the orthonormal [X, OLS residual]
    centred[0, m], centred[1:, :m] = triangle[m, m], triangle[:m, :m].T
    transform, names = factors.transform, [layout.names[j] for j in columns.variables]
    readings = 1 if layout.spec.weights is None or layout.spec.frequency or covariance.kind == "iid" else 2
    own = transform[columns.controls], transform[columns.instruments], span.T @ transform[beyond]
    frame = Frame(*own, transform[columns.residuals], readings)
    census, (lee, bread) = source.census(frame), _lee_factors(source, frame, span[:k].T)
    scores = Scores(frame.instruments, frame.residuals, frame.variables, lee, not factors.refined)
    if isinstance(census, HeldCensus):
        scores.listener = census.hear

    def form_from(products: Products) -> ReducedForm:
        meat = KINDS[covariance.kind].meat(source, products)
        meats = scores.blocks_of(meat.matrix)
        meats[2], lee_meat = meats[2][:m, :m], meats[2][m:, m:]
        _require_clusters(meat.n_clusters)
        sampling = Sampling(
            covariance.kind == "iid",
            covariance.small_sample or covariance.small_sample_tests,
            dof,
            meat.n_clusters,
            columns.levels,
            columns.nested_levels,
            products is not scores,
            source.covariance.terms,
            plain_errors(source.effects) if covariance.small_sample_tests else None,
            columns.dummies,
        )
        ols_influence, factor = triangle[m, m] * x_inverse, sampling.error_factor(n, dof + k - m)
        form = ReducedForm(
            n=n,
            r=r,
            w=recombine(to_blocks(meats[0], k), errors * math.sqrt(sampling.factor(n, dof))),
            sigma=errors @ errors.T / sampling.sigma_divisor(n),
            basis=picked(factors.loadings, columns.instruments, columns.instruments).T / math.sqrt(n),
            sampling=sampling,
            structural=Structural(centre, recombine(to_blocks(meats[1], k), centred * math.sqrt(factor))),
            ols=Estimate(centre, ols_influence @ meats[2] @ ols_influence.T * factor),
            lee=ols_influence @ bread @ lee_meat @ bread @ ols_influence.T * factor if len(lee) else None,
        )
        return _repair(form, meats, notes) if len(covariance.clusters) > 1 or covariance.coordinates else form

    form = form_from(scores)
    if covariance.coordinates and not _noise_ratios(form).min() > _NO_NOISE:
        notes[-1:] = [*(each for each in notes[-1:] if each is not repair.NOTE), conley.fall_back_on_areas(source)]
        form = form_from(scores)
    _require_variation(form, names[: len(names) - layout.spec.promoted])
    diagnosis: Diagnosis
    if covariance.shares:
        diagnosis = SectorDiagnosis(source, census, form, centred)
        notes += diagnosis.notes()
    else:
        diagnosis = Diagnosis(source, census, KINDS[covariance.kind].partitions(source), form, centred)
    if covariance.adjustment in POWERS:
        assert isinstance(source, InMemory)
        source.spend_on_leverage(3)
        clusters = source.sample.groups(covariance.clusters[0]) if covariance.clusters else None
        power = POWERS[covariance.adjustment]
        form = form_from(adjusted_scores(source.design, clusters, scores, frame.controls, r[1:], power))
        _require_variation(form, names[: len(names) - layout.spec.promoted])
    form = replace(form, units=diagnosis.units())
    for effect in source.effects:
        if effect.nested:
            message = f"The effect {quote(effect.name)} is nested in the clusters, so it uses no degrees of freedom."
            notes.append(info("effect_nested", message))
    instruments = [layout.names[j] for j in columns.instruments]
    reduction = Reduction(
        form,
        names[0],
        names[1:],
        instruments,
        layout.losses.total,
        layout.losses.singletons,
        source.effects,
        source.notes + notes,
        periods=layout.periods(columns.variables[1:].tolist()),
    )
    return reduction, Geometry(factors, columns, diagnosis)
