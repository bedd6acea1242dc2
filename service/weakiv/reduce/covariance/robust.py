"""Independent rows: White's (1980) covariance, and the homoskedastic one."""

import numpy as np

from weakiv.reduce.covariance.scores import Meat, Scorer
from weakiv.reduce.sources.source import Source


def meat(source: Source, scores: Scorer) -> Meat:
    return Meat(source.row_meat(scores))


def homoskedastic_meat(source: Source, scores: Scorer) -> Meat:
    """For scores that are products of orthonormal factors."""
    return Meat(np.eye(scores.size) / source.layout.n)
