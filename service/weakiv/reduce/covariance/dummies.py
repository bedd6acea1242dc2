"""The meat of a design of dummies, from Gram matrices of its sparse columns."""

from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from weakiv.numerics.linalg import Array, runs, to_blocks
from weakiv.numerics.staircase import Congruence, staircase_gram
from weakiv.reduce.covariance.scores import Products, outer_sum
from weakiv.reduce.design.blocks import SparseBlock
from weakiv.reduce.design.matrix import Design

_DENSE_FROM, _DENSE_CELLS = 0.1, 4_000_000
"""From this share of filled cells, in an array of up to this size, a dense product is the quicker."""


def stays_sparse(design: Design, scores: Products) -> bool:
    return design.is_sparse and scores.is_stable


def _pairs(scores: Products) -> list[tuple[int, int]]:
    """Of factors in the same stack."""
    edges = pairwise(accumulate(scores.counts[:-1], initial=0))
    return [(a, b) for start, stop in edges for a in range(start, stop) for b in range(start, a + 1)]


def _rotated(design: Design, scores: Products, grams: list[Any], plain: Array, by_row: bool) -> Array:
    """The meat from each pair's Gram matrix of the sparse columns, which are turned into the instruments only now."""
    congruence, k = Congruence(design.lifted(scores.instruments)), len(scores.instruments)
    meat, each_gram = scores.narrow(), iter(grams)
    *stacks, last = scores.blocks_of(meat)
    last[:] = plain
    for blocks in (to_blocks(stack, k) for stack in stacks):
        for a, b in zip(*np.tril_indices(len(blocks)), strict=True):
            congruence.write(next(each_gram), blocks[a, b], by_row or a == b)
            if a != b:
                blocks[b, a] = blocks[a, b] if by_row else blocks[a, b].T
    return meat


def _sparse_blocks(design: Design, scores: Products) -> Iterator[tuple[SparseBlock, Array]]:
    for block in design.blocks(sum(scores.counts)):
        assert isinstance(block, SparseBlock)
        yield block.only(scores.instruments), scores.factors(block)


def _row_grams(design: Design, scores: Products) -> tuple[list[Any], Array]:
    pairs = _pairs(scores)
    grams, plain = [0] * len(pairs), np.zeros((scores.counts[-1],) * 2)
    for block, factors in _sparse_blocks(design, scores):
        grams = [gram + block.lifted_gram(factors[a], factors[b]) for gram, (a, b) in zip(grams, pairs, strict=True)]
        plain += outer_sum(factors[sum(scores.counts[:-1]) :], block.copies)
    return grams, plain


def row_meat(design: Design, scores: Products) -> Array:
    return _rotated(design, scores, *_row_grams(design, scores), by_row=True)


def has_small_kernel(design: Design, scores: Products) -> bool:
    """Whether the instruments are most of the lifted columns, so that T'T is little larger than a block of the meat."""
    size = len(design.layout) + sum(map(len, design.sparse_tables))
    return stays_sparse(design, scores) and size < 1.3 * len(scores.instruments)


def row_meat_products(design: Design, scores: Products) -> Array:
    """tr(M_ab M_cd) for the blocks M = T G T' of one stack's meat, which are not formed: it is tr(G_ab K G_cd K)."""
    kernel, (count, _) = staircase_gram(design.lifted(scores.instruments)), scores.counts
    pulled, at = [gram @ kernel for gram in _row_grams(design, scores)[0]], np.empty((count, count), dtype=int)
    for i, (a, b) in enumerate(_pairs(scores)):
        at[a, b] = at[b, a] = i
    traces = np.zeros((len(pulled),) * 2)
    for part in runs(len(kernel), len(kernel)):
        rows, columns = [each[part].ravel() for each in pulled], [each[:, part].T.ravel() for each in pulled]
        traces += [[row @ column for column in columns] for row in rows]
    return traces[np.ix_(at.ravel(), at.ravel())]


def _group_sums(design: Design, scores: Products, groups: Array) -> tuple[list[Any], Array]:
    """Each group's sums: of the lifted columns times each factor, as sparse arrays, and of the plain scores."""
    count, factors_count = int(groups.max()) + 1, sum(scores.counts[:-1])
    sums: list[Any] = [0] * factors_count
    plain = np.zeros((scores.counts[-1], count))
    for block, factors in _sparse_blocks(design, scores):
        for a in range(factors_count):
            sums[a] += block.lifted_sums(factors[a], groups[block.rows], count)
        plain += [np.bincount(groups[block.rows], score, count) for score in factors[factors_count:]] or 0
    return sums, plain


def group_meat(design: Design, scores: Products, groups: Array) -> Array:
    sums, plain = _group_sums(design, scores, groups)
    size, count = sums[0].shape
    is_dense = sums[0].nnz > _DENSE_FROM * size * count and size * max(size, count) <= _DENSE_CELLS
    sums = [each.toarray() if is_dense else each.tocsr() for each in sums]
    return _rotated(design, scores, [sums[a] @ sums[b].T for a, b in _pairs(scores)], outer_sum(plain), by_row=False)
