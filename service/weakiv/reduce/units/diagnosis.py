"""How much independent information the rows hold, and, where it is little, what the small-sample methods need."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from weakiv.core.reduced_form import ReducedForm, Structural
from weakiv.core.units import SLIGHT, Flips, Jackknife, Units, ramp
from weakiv.numerics.linalg import Array, block_traces, pencil, psd_root, to_blocks
from weakiv.reduce.covariance.scores import outer_sum
from weakiv.reduce.sources.source import Source
from weakiv.reduce.units.partition import Census, Partition
from weakiv.reduce.units.stacks import Stack

FLIPPED = 256
"""The most units that get a sign of their own. A Gaussian term stands for the rest, which are all light."""
_OPENED, _OPENED_CELLS = 2048, 4_000_000
"""The most units, and of their cells, that are adjusted one by one. The rest get the lighter ones' adjustment."""
_EXAMINED_CELLS, _EXAMINED_SHARE = 200_000, 0.01


def outer_blocks(sums: Array) -> Array:
    return to_blocks(outer_sum(sums.reshape(len(sums), math.prod(sums.shape[1:])).T), sums.shape[2])


def _traces(sums: Array) -> Array:
    return np.einsum("gik,gjk->ij", sums, sums)


def among_heaviest(information: Array, count: int) -> Array:
    """At most `count` units. Equal ones stay together, since only the rows' order could choose between them."""
    if len(information) <= count:
        return np.ones(len(information), dtype=bool)
    return information > (1 + 1e-6) * np.partition(information, -count - 1)[-count - 1]


class _Opened:
    """The heaviest units, whose rows have been read."""

    def __init__(self, stacks: list[Stack], total: float, k: int) -> None:
        self.stacks, self._k = stacks, k
        self.information = np.concatenate([stack.information for stack in stacks])
        self.is_all = len(self.information) >= total
        self.kept = among_heaviest(self.information, len(self.information) - (not self.is_all))
        self.light = max(1 - float(self.information[self.kept].sum()) / k, 0)
        """The share of the information that lies in the other units."""

    @cached_property
    def _inflated(self) -> Array:
        return np.concatenate([stack.inflated for stack in self.stacks])

    @cached_property
    def light_inflation(self) -> float:
        lighter = ~among_heaviest(self.information, len(self.information) // 2)
        return max(float(self._inflated[lighter].sum() / (self.information[lighter].sum() + 1e-300)), 1)

    @property
    def inflation(self) -> float:
        return max(float(self._inflated[self.kept].sum()) / self._k + self.light * self.light_inflation, 1)


class Diagnosis:
    """`form` has the plain covariance, and `centred` takes the census's variables to [y - X centre, X]."""

    def __init__(
        self, source: Source, census: Census, partitions: list[Partition], form: ReducedForm, centred: Array
    ) -> None:
        self._source, self.census, self._form, self._centred = source, census, form, centred
        tallies = [(census.tally(partition), partition) for partition in partitions]
        self._tally, self.partition = min(tallies, key=lambda pair: pair[0].effective)
        # Areas border on each other, and what W holds across their borders is added like a second dimension.
        self._is_one_way = len(partitions) == 1 and self.partition.kind != "area"

    def _count(self, with_sums: bool) -> int:
        """To judge a large, even sample only the heaviest groups are opened, for a hundredth of the rows or so."""
        n, width = self._form.n, len(self.census.frame.transform)
        width += sum(sorted(effect.levels for effect in self._source.effects)[:-1])
        if with_sums:
            return min(max(FLIPPED + 1, int(_OPENED_CELLS * self._tally.count / n / width)), _OPENED)
        if self.partition.is_by_row:
            return FLIPPED
        return max(8, math.ceil(self._tally.count * max((_EXAMINED_CELLS / width / n) ** 2, _EXAMINED_SHARE)))

    def _open(self, count: int) -> _Opened:
        tally, form, width = self._tally, self._form, len(self.census.frame.transform)
        count, size = min(count, int(tally.count)), min(width, form.n / tally.count)
        work = count * (form.n / tally.count * width * (20 + size) + 30 * size**3)
        self._source.budget.spend("the leverage of each unit", "Use fewer columns.", work, 24 * count * size * width)
        return _Opened(self.census.stacks(self.partition, tally, count), tally.count, form.k)

    def _with_leverage(self, units: Units, opened: _Opened) -> Units:
        if not self.partition.is_by_row:
            leverage, lone = max((stack.largest_leverage() for stack in opened.stacks), key=lambda pair: pair[0])
            name = None if lone is None else self.census.name(self.partition, lone)
            units = replace(units, max_leverage=leverage, lone=name)
        return replace(units, inflation=opened.inflation) if units.max_leverage > SLIGHT else units

    def units(self, with_sums: bool = False) -> Units:
        """The tally may show the need for care by itself. If not, the heaviest units' leverage still can."""
        tally, form = self._tally, self._form
        units = Units(self.partition.kind, tally.count, tally.effective, tally.max_leverage, tally.lone)
        units = replace(units, skewness=tally.skewness(form.n), shortfall=self.partition.shortfall)
        with_sums |= form.needs_unit_sums(units)
        if self.partition.is_by_row and not with_sums and (form.sampling.iid or units.max_leverage <= SLIGHT):
            return units
        units = self._with_leverage(units, opened := self._open(self._count(with_sums)))
        if units.lone or not (with_sums or form.needs_unit_sums(units)):
            return units
        if not (with_sums or opened.is_all):
            units = self._with_leverage(units, opened := self._open(self._count(with_sums=True)))
        return units if units.lone else self._with_sums(units, opened)

    def _with_sums(self, units: Units, opened: _Opened) -> Units:
        form = self._form
        assert form.structural is not None
        centre = form.ols.coefficients if form.ols else form.structural.centre
        fit = np.linalg.solve(self._centred, np.vstack((form.r[0] - centre @ form.r[1:], form.r[1:])))
        sums = np.concatenate([stack.sums(fit, self.partition.power) for stack in opened.stacks], axis=1)
        plain, adjusted, residual, left_out = self._centred @ sums
        jackknife = self._jackknife(units, opened, centre, residual, left_out)
        flips = self._flips(opened, centre, plain[opened.kept], adjusted[opened.kept], jackknife.unmixing)
        return replace(units, centre=centre, jackknife=jackknife, flips=flips)

    def _jackknife(self, units: Units, opened: _Opened, centre: Array, plain: Array, left_out: Array) -> Jackknife:
        """What W holds beyond the opened units is added to theirs."""
        form, kept, dof = self._form, opened.kept, self._tally.jackknife_dof
        total, jackknifed = block_traces(Structural(0 * centre, form.w).around(centre).w), _traces(left_out[kept])
        if form.sampling.iid:
            return Jackknife(jackknifed + total * opened.light, dof)
        factor = form.sampling.factor(form.n, form.sampling.residual_dof or form.n)
        rest = _positive_part(total - _traces(plain[kept]) * factor, jackknifed + total)
        traces = jackknifed + rest * (1 if opened.is_all else max(opened.light_inflation**2 / factor, 1))
        # Each unit's sums for one unit of L. Their mean square is the plain traces if all units were equally noisy.
        is_moved = (
            kept & (opened.information > 1e-9 * opened.information.max()) if kept.sum() > 1 else opened.information > 0
        )
        scaled = plain[is_moved] / np.sqrt(opened.information[is_moved, None, None])
        pooled = form.k * _traces(scaled) / len(scaled)
        if self.partition.is_by_row:
            shift = np.eye(form.m + 1)
            shift[0, 1:] = -centre
            pooled = form.k * shift @ form.sigma @ shift.T / factor
        controls, floor = len(self.census.frame.controls) - form.sampling.dummies, ramp(units.skewness, 0.08, 0.2)
        tails = max(_excess_kurtosis(scaled[:, 1:]) / units.effective, self._tally.skewness(form.n, slice(-1)) ** 2)
        unmixing = _unmixing(units, controls, pooled, total / factor)
        return Jackknife(traces, dof, tails, unmixing, floor * units.inflation * pooled if floor else None)

    def _flips(self, opened: _Opened, centre: Array, plain: Array, adjusted: Array, unmixing: float) -> Flips:
        form, is_heavy = self._form, among_heaviest(opened.information[opened.kept], FLIPPED)
        heavy, rest = adjusted[is_heavy] * math.sqrt(unmixing), outer_blocks(adjusted[~is_heavy])
        if opened.is_all and self._is_one_way:
            return Flips(heavy, None if is_heavy.all() else rest * unmixing)
        assert form.structural is not None
        total, factor = form.structural.around(centre).w, form.structural_factor
        beyond = total * opened.light if form.sampling.iid else total - outer_blocks(plain) * factor
        gain = 1 if opened.is_all else max(opened.light_inflation / factor, 1)
        return Flips(heavy, (rest + beyond * gain) * unmixing)


def _excess_kurtosis(sums: Array) -> float:
    """Beyond what normal sums show by chance. A trace's relative variance grows by half of it over G*; a sample that
    misses its largest values shows about half of it."""
    sizes = (sums**2).sum(axis=2) @ (1 / (_traces(sums).diagonal() + 1e-300))
    return max(
        len(sizes) * float(sizes @ sizes) / (float(sizes.sum()) ** 2 + 1e-300) - 3 - 5 / math.sqrt(len(sizes)), 0
    )


def _unmixing(units: Units, controls: float, pooled: Array, own: Array) -> float:
    """With many controls, a share h of each adjusted residual's variance is the other units' (Cattaneo, Jansson and
    Newey 2018). Taking that to be the pooled variance, and solving for the unit's own, gives this factor.

    Fixed effects are not counted, since they mix a unit's noise with its close neighbours' only.
    """
    controls = min(controls, units.count * (1 - 1 / units.inflation))
    if not (many := ramp(controls, 5, 15)):
        return 1.0
    return 1 + many * controls / (units.count - controls) * max(1 - pencil(pooled, own)[0], 0)


def _positive_part(matrix: Array, scale: Array) -> Array:
    """Found where `scale` is I, so that the variables' units play no part."""
    size = np.sqrt(scale.diagonal())
    root = psd_root(scale / size / size[:, None])
    inverse = np.linalg.pinv(root, rcond=1e-7) / size
    part = size[:, None] * root @ psd_root(inverse @ matrix @ inverse.T)
    return part @ part.T
