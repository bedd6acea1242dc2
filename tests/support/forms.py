import numpy as np

from weakiv.core.reduced_form import ReducedForm
from weakiv.numerics.linalg import block_traces, to_blocks


def reduced_form(r, w):
    """Straight from the moments of orthonormal instruments, as `designs.statistics` describes them."""
    blocks = to_blocks(w, k := r.shape[1])
    return ReducedForm(n=1000, r=r, w=blocks, sigma=block_traces(blocks) / k, basis=np.eye(k))


def within_monte_carlo_error(rate, expected, replications):
    return abs(rate - expected) < 3.3 * np.sqrt(expected * (1 - expected) / replications)
