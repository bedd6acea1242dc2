"""How much independent information the rows hold, and, where it is little, what the small-sample methods need."""

import math
from dataclasses import replace

import numpy as np

from weakiv.core.reduced_form import ReducedForm, Structural
from weakiv.core.units import Flips, Jackknife, Units
from weakiv.numerics.linalg import Array, block_traces, psd_root, to_blocks
from weakiv.reduce.covariance.scores import outer_sum
from weakiv.reduce.sources.source import Source
from weakiv.reduce.units.partition import Census, Partition

FLIPPED = 256
"""The most units that get a sign of their own. A Gaussian term stands for the rest, which are all light."""
_EXAMINED_CELLS, _EXAMINED_SHARE = 200_000, 0.01


def outer_blocks(sums: Array) -> Array:
    return to_blocks(outer_sum(sums.reshape(len(sums), -1).T), sums.shape[2])


class Diagnosis:
    """`form` has the plain covariance, and `centred` takes the census's variables to [y - X centre, X]."""

    def __init__(
        self, source: Source, census: Census, partitions: list[Partition], form: ReducedForm, centred: Array
    ) -> None:
        self._source, self.census, self._form, self._centred = source, census, form, centred
        tallies = [(census.tally(partition), partition) for partition in partitions]
        self._tally, self.partition = max(tallies, key=lambda pair: pair[0].squares)
        # Areas border on each other, and what W holds across their borders is added like a second dimension.
        self._is_whole = len(partitions) == 1 and self._tally.count <= FLIPPED and self.partition.kind != "area"

    def _examined(self) -> int:
        """In a large, even sample only the heaviest groups are opened, for a hundredth of the rows or so."""
        n, width = self._form.n, len(self.census.frame.transform)
        width += sum(sorted(effect.levels for effect in self._source.effects)[:-1])
        return max(8, math.ceil(self._tally.count * max((_EXAMINED_CELLS / width / n) ** 2, _EXAMINED_SHARE)))

    def units(self, with_sums: bool = False) -> Units:
        tally, partition, form = self._tally, self.partition, self._form
        units = Units(partition.kind, tally.count, tally.effective(form.k), tally.max_leverage, tally.lone)
        with_sums |= form.are_too_few(units.effective)
        if partition.is_by_row and not with_sums:
            return units
        count, width = FLIPPED if with_sums else self._examined(), len(self.census.frame.transform)
        size = min(width, form.n / tally.count)
        work = min(count, tally.count) * (form.n / tally.count * width * (20 + size) + 30 * size**3)
        self._source.budget.spend("the leverage of each unit", "Use fewer columns.", work, 24 * count * size * width)
        stacks = self.census.stacks(partition, tally, count)
        if not partition.is_by_row:
            leverage, lone = max((stack.largest_leverage() for stack in stacks), key=lambda pair: pair[0])
            name = None if lone is None else self.census.name(partition, lone)
            units = replace(units, max_leverage=leverage, lone=name)
        if not with_sums or units.lone:
            return units
        assert form.structural is not None
        centre = form.ols.coefficients if form.ols else form.structural.centre
        fit = np.linalg.solve(self._centred, np.vstack((form.r[0] - centre @ form.r[1:], form.r[1:])))
        sums = self._centred @ np.concatenate([stack.sums(fit, partition.power) for stack in stacks], axis=1)
        light = 1 - sum(float((stack.instruments**2).sum()) for stack in stacks) / form.k
        return replace(
            units,
            centre=centre,
            jackknife=self._jackknife(centre, sums[2], sums[3], light),
            flips=self._flips(centre, sums[0], sums[1], light),
        )

    def _jackknife(self, centre: Array, plain: Array, left_out: Array, light: float) -> Jackknife:
        """What W holds beyond the opened units is added as it is."""
        form = self._form
        heavy, jackknifed = (np.einsum("gik,gjk->ij", each, each) for each in (plain, left_out))
        total = block_traces(Structural(0 * centre, form.w).around(centre).w)
        rest = total - heavy * form.sampling.factor(form.n, form.sampling.residual_dof or form.n)
        if form.sampling.iid:
            rest = total * max(light, 0)
        return Jackknife(jackknifed + _positive_part(rest, jackknifed + total), self._tally.jackknife_dof(form.k))

    def _flips(self, centre: Array, plain: Array, adjusted: Array, light: float) -> Flips:
        form = self._form
        if self._is_whole:
            return Flips(adjusted, None)
        assert form.structural is not None
        total = form.structural.around(centre).w
        rest = total * light if form.sampling.iid else total - outer_blocks(plain) * form.structural_factor
        return Flips(adjusted, rest)


def _positive_part(matrix: Array, scale: Array) -> Array:
    """Found where `scale` is I, so that the variables' units play no part."""
    size = np.sqrt(scale.diagonal())
    root = psd_root(scale / size / size[:, None])
    inverse = np.linalg.pinv(root, rcond=1e-7) / size
    part = size[:, None] * root @ psd_root(inverse @ matrix @ inverse.T)
    return part @ part.T
