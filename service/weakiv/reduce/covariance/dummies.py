"""The meat of a design of dummies: Gram matrices of its sparse columns, which are turned into the instruments last.

The plain form, in `scores`, makes k dense scores in every row. `Source` chooses this one wherever `stays_sparse`.
"""

from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from weakiv.numerics.linalg import Array, dense, to_blocks
from weakiv.reduce.covariance.scores import Products, outer_sum
from weakiv.reduce.design.blocks import SparseBlock
from weakiv.reduce.design.entries import lifted
from weakiv.reduce.design.matrix import Design

_GROUPS = 8192
_DENSE_FROM, _DENSE_CELLS = 0.1, 4_000_000
"""From this share of filled cells, in an array of up to this size, a dense product is the quicker."""


def stays_sparse(design: Design, scores: Products) -> bool:
    return design.is_sparse and scores.is_stable


def _pairs(scores: Products) -> list[tuple[int, int]]:
    """Of factors in the same stack."""
    edges = pairwise(accumulate(scores.counts[:-1], initial=0))
    return [(a, b) for start, stop in edges for a in range(start, stop) for b in range(start, a + 1)]


def _rotated(design: Design, scores: Products, grams: list[Any], plain: Array) -> Array:
    turn, meat, each_gram = lifted(scores.instruments, design.sparse_tables), scores.narrow(), iter(grams)
    *stacks, last = scores.blocks_of(meat)
    last[:] = plain
    for blocks in (to_blocks(stack, len(turn)) for stack in stacks):
        for a, b in zip(*np.tril_indices(len(blocks)), strict=True):
            block = turn @ (next(each_gram) @ turn.T)
            blocks[a, b] = (block + block.T) / 2 if a == b else block
            blocks[b, a] = blocks[a, b].T
    return meat


def _sparse_blocks(design: Design, scores: Products) -> Iterator[tuple[SparseBlock, Array, Array]]:
    """With each one's factors, and its plain scores."""
    count = sum(scores.counts[:-1])
    for block in design.blocks(sum(scores.counts)):
        assert isinstance(block, SparseBlock)
        factors = scores.factors(block)
        yield block.only(scores.instruments), factors[:count], factors[count:]


def row_meat(design: Design, scores: Products) -> Array:
    pairs = _pairs(scores)
    grams, plain = [0] * len(pairs), np.zeros((scores.counts[-1],) * 2)
    for block, factors, own in _sparse_blocks(design, scores):
        grams = [gram + block.lifted_gram(factors[a], factors[b]) for gram, (a, b) in zip(grams, pairs, strict=True)]
        plain += outer_sum(own, block.copies)
    return _rotated(design, scores, grams, plain)


def _grams(sums: list[Any], pairs: list[tuple[int, int]]) -> list[Any]:
    """Of sparse arrays with a row for each group, a cacheful of groups at a time."""
    grams: list[Any] = [0] * len(pairs)
    for start in range(0, sums[0].shape[0], _GROUPS):
        own = [each[start : start + _GROUPS] for each in sums]
        count, width = own[0].shape
        if own[0].nnz > _DENSE_FROM * width * count and width * max(width, count) <= _DENSE_CELLS:
            own = [each.toarray() for each in own]
        turned = [each.T if isinstance(each, np.ndarray) else each.T.tocsr() for each in own]
        products = (turned[a] @ own[b] for a, b in pairs)
        grams = [
            gram + (dense(each) if width**2 <= _DENSE_CELLS else each)
            for gram, each in zip(grams, products, strict=True)
        ]
    return grams


def group_meat(design: Design, scores: Products, groups: Array) -> Array:
    from scipy import sparse

    count = int(groups.max()) + 1
    sums: list[Any] = []
    plain = np.zeros((scores.counts[-1], count))
    for block, factors, own in _sparse_blocks(design, scores):
        rows, size = block.lifted_rows(), factors.shape[1]
        members = sparse.csr_array((np.ones(size), (groups[block.rows], np.arange(size))), shape=(count, size))
        weighted = (
            sparse.csr_array((each[members.indices], members.indices, members.indptr), (count, size))
            for each in factors
        )
        added = [each @ rows for each in weighted]
        sums = [total + each for total, each in zip(sums, added, strict=True)] if sums else added
        plain += (members @ own.T).T
    return _rotated(design, scores, _grams(sums, _pairs(scores)), outer_sum(plain))
