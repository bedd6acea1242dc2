"""What a table itself shows of whether its variants are independent."""

import numpy as np

from weakiv.analysis.designs.two_sample.methods import Methods
from weakiv.labels import number
from weakiv.numerics.linalg import Array

_MEGABASE, _GENOME = 1e6, 3e9
_CROWDED = 2
"""Neighbours within a megabase, on average and beyond chance. Clumping leaves far fewer."""
_TOO_SMALL, _FEWEST_DOF = 1e-3, 3
"""The lower tail of Q that independent variants hardly reach, and the degrees of freedom from which it is looked at."""
CLUMP = "Clump them with `TwoSampleMR::clump_data()`, or give `correlation`, as from `TwoSampleMR::ld_matrix()`."


def neighbours(t: Methods) -> Array:
    """For each variant whose place is known, how many others lie within a megabase. None count if their correlation
    is given."""
    if t.variants.places is None or t.s.linkage.shape[-1] > 1:
        return np.zeros(1)
    chromosome, position = t.variants.places
    is_known = (chromosome >= 0) & (np.abs(position) < _GENOME)
    along = np.sort(3 * _GENOME * chromosome[is_known] + position[is_known])
    if not len(along):
        return np.zeros(1)
    return np.searchsorted(along, along + _MEGABASE, "right") - np.searchsorted(along, along - _MEGABASE) - 1


def sign_of_dependence(t: Methods) -> str | None:
    """A clause on why the variants cannot be independent, if the table shows that."""
    if t.s.k == 1 or t.s.linkage.shape[-1] > 1:
        return None
    near = neighbours(t)
    by_chance = (len(near) - 1) * 2 * _MEGABASE / _GENOME
    if len(near) > 1 and near.mean() - by_chance >= min(_CROWDED, (len(near) - 1) / 2):
        return f"{np.count_nonzero(near):,} of them lie within a megabase of another"
    for q in t.specification[:1]:
        dof = q.dof or 0
        if dof >= _FEWEST_DOF and q.statistic < dof / 2 and 1 - (q.p_value or 0) < _TOO_SMALL:
            figures = f"Cochran's Q {number(q.statistic)} on {dof:,} degrees of freedom"
            return f"they agree far better than chance allows ({figures})"
    return None
