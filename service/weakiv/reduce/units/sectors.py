"""The diagnosis of a shift-share design, whose independent units are sectors, and what each share says alone."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from weakiv.core.reduced_form import ReducedForm, Structural
from weakiv.core.small_sample import evenly
from weakiv.core.units import Flips, Jackknife, Units
from weakiv.errors import InvalidInput
from weakiv.notes import Note, info, warning
from weakiv.numerics.linalg import Array
from weakiv.reduce.basis import Basis
from weakiv.reduce.covariance.shift_share import Exposure
from weakiv.reduce.sources.source import Source
from weakiv.reduce.units.diagnosis import FLIPPED, Diagnosis
from weakiv.reduce.units.opened import among_heaviest, outer_blocks
from weakiv.reduce.units.partition import Census, Partition
from weakiv.reduce.units.tally import Tally

_LONE, _LEAST_FIT, _CONSTANT = 0.95, 0.5, 1e-4


class Share(NamedTuple):
    name: str
    rotemberg_weight: float
    estimate: float
    f: float


class SectorDiagnosis(Diagnosis):
    """A sector's L is the part of the instruments' sum of squares that its shock makes."""

    def __init__(self, source: Source, census: Census, form: ReducedForm, basis: Basis) -> None:
        self._source, self.census, self._form, self.partition = source, census, form, Partition("sector")
        self._exposure = exposure = source.held(Exposure)
        self._z = exposure.design.transformed(census.frame.instruments)
        self._variables = basis.centred @ exposure.design.transformed(census.frame.variables)
        self._shocks = exposure.shocks(self._z)
        together = exposure.clusters[:, None] == exposure.clusters
        pairs = exposure.gram * (self._shocks.T @ self._shocks) * together
        information = np.maximum(exposure.by_cluster(pairs.sum(axis=0)), 0)
        self._information = information * form.k / information.sum()
        self._tally = Tally.of(self._information[None])

    def _net(self, values: Array) -> Array:
        design = self._exposure.design
        if design.absorbed:
            from weakiv.reduce.design.effects import complete_hat

            complete_hat(design, self._source.budget)
        controls = design.transformed(self.census.frame.controls)
        explained = (values @ controls.T) @ controls
        design.add_effects_fit(values, explained)
        return values - explained

    def notes(self) -> list[Note]:
        exposure, total = self._exposure, self._exposure.total[None]
        message = "The errors of OLS and of the controls are only robust to heteroskedasticity: they have no shocks."
        notes = [info("shift_share_scope", message)]
        if (self._net(total) ** 2).sum() > _CONSTANT * (total**2).sum():
            message = (
                "The shares do not add up to a constant, so the instrument also varies with their sum, which is not "
                "random. Add that sum as a control, by period in a panel (Borusyak, Hull and Jaravel 2022)."
            )
            notes.append(warning("incomplete_shares", message))
        if (made := exposure.instrument) is not None and (self._z[0] @ made) ** 2 < 0.999 * (
            self._net(made[None]) ** 2
        ).sum():
            detail = "The shares times `shocks` are not the instrument. Give the shocks in the order of the shares."
            raise InvalidInput("shocks_do_not_fit", detail, "/covariance/shocks")
        if made is None and (fit := float(np.vecdot(self._shocks @ exposure.shares, self._z).min())) < _LEAST_FIT:
            message = (
                f"The shares explain only {fit:.0%} of an instrument, once the controls are partialled out, so its "
                "errors are too small. List every share that it was built from; in a panel, give "
                "`covariance.time` too."
            )
            notes.append(warning("shares_do_not_fit", message))
        return notes

    def units(self, with_flips: bool = False) -> Units:
        form, tally, exposure = self._form, self._tally, self._exposure
        leverage = np.minimum(self._information / form.k, 1)
        lone = str(exposure.cluster_names[leverage.argmax()]) if leverage.max() > _LONE else None
        units = Units("sector", tally.count, tally.effective, float(leverage.max()), lone)
        if lone or not (with_flips or form.needs_unit_sums(units)):
            return units
        # At the level of the shocks, the constant's leverage is each sector's part of the total exposure.
        size = exposure.by_cluster(exposure.sizes)
        size = np.minimum(size / size.sum(), _LONE)[:, None, None]
        sums = exposure.scores(self._shocks, self._variables) / np.sqrt(1 - size)
        residuals = self._variables - (self._variables @ self._z.T) @ self._z
        scores = exposure.scores(self._shocks, residuals)
        unexplained = np.maximum(1 - size - leverage[:, None, None], 1 - _LONE)
        left_out = scores / unexplained
        is_heavy = among_heaviest(self._information, FLIPPED)
        heavy, light = sums[is_heavy], sums[~is_heavy]
        assert form.structural is not None
        cr2 = Structural(form.structural.centre, outer_blocks(scores / np.sqrt(unexplained))).around(np.zeros(form.m))
        return replace(
            units,
            adjusted=evenly(cr2.w, tally.jackknife_dof),
            centre=form.structural.centre,
            jackknife=Jackknife(np.einsum("gik,gjk->ij", left_out, left_out), tally.jackknife_dof),
            flips=Flips(heavy, outer_blocks(light) if len(light) else None),
        )

    def shares(self) -> list[Share]:
        """Goldsmith-Pinkham, Sorkin and Swift's (2020) decomposition of 2SLS, for one regressor. F is the robust
        one."""
        form, exposure = self._form, self._exposure
        assert form.structural is not None
        (residual, x), net = self._variables, self._net(exposure.shares)
        reduced, first = exposure.shares @ residual, exposure.shares @ x
        weights = (form.r[1] @ self._shocks) * first
        errors = x - (first / np.vecdot(net, net))[:, None] * net
        noise = ((net * errors) ** 2 / (1 if exposure.design.copies is None else exposure.design.copies)).sum(axis=1)
        f = first**2 / noise * ((form.sampling.residual_dof or form.n) + form.k - 1) / form.n
        columns = weights / weights.sum(), form.structural.centre[0] + reduced / first, f
        return [Share(*each) for each in zip(exposure.names, *(column.tolist() for column in columns), strict=True)]
