"""The short cuts for large matrices, against the plain products."""

import numpy as np
import pytest

from weakiv.core.strength.critical_values import Patnaik
from weakiv.numerics import linalg
from weakiv.numerics.circle import Circle
from weakiv.reduce.units.hat import Projection

SIZES = [1, 5, 97, 230]


def covariance(rng, size):
    root = rng.standard_normal((size, 2 * size)) * rng.lognormal(size=(size, 1))
    return root @ root.T


@pytest.mark.parametrize("size", SIZES)
def test_recombined_blocks_are_a_kronecker_product(size):
    rng = np.random.default_rng(size)
    whole, left, right = rng.standard_normal((2 * size, 2 * size)), *np.split(rng.standard_normal((4, 2)), [1])
    mixed = linalg.from_blocks(linalg.recombine(linalg.to_blocks(whole, size), left, right))
    np.testing.assert_allclose(mixed, np.kron(left, np.eye(size)) @ whole @ np.kron(right, np.eye(size)).T, atol=1e-12)


@pytest.mark.parametrize("size", [2, 150])
@pytest.mark.parametrize("least", [-1e-3, 0, 1e-12, 1e-10, 1e-6])
def test_a_factor_exists_where_the_eigenvalues_say(size, least):
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((size, size))).Q
    matrix = axes * np.linspace(least, 1, size) @ axes.T
    assert (linalg.cholesky(matrix) is None) == (least < linalg.SINGULAR)


@pytest.mark.parametrize("rank", [None, 3, 300, 900])
def test_a_large_w2_gives_the_critical_values_of_its_eigenvalues(rank):
    root = np.random.default_rng(0).standard_normal((450, rank)) if rank else np.eye(450)
    w2, x = root @ root.T, np.array([0.5, 10.0])
    expected = Patnaik(np.linalg.eigvalsh(w2), 0.05).critical_values(x)
    assert Patnaik(w2, 0.05).critical_values(x) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("shape", [(3, 60, 90), (3, 90, 60), (3, 8, 5)])
@pytest.mark.parametrize("largest", [0, 1e-3, 0.05, 0.9])
@pytest.mark.parametrize("power", [0.5, 1])
def test_a_power_of_the_residual_maker(shape, largest, power):
    rng = np.random.default_rng(0)
    basis, values = rng.standard_normal(shape), rng.standard_normal((*shape[:2], 2))
    basis *= largest**0.5 / np.linalg.norm(basis, 2, axis=(1, 2)).max()
    leverage, axes = np.linalg.eigh(basis @ basis.mT)
    expected = axes * (1 - leverage[:, None]) ** -power @ axes.mT @ values
    np.testing.assert_allclose(Projection(basis).residual_power(values, power), expected, atol=1e-12)


def test_the_least_distance_is_not_taken_where_the_covariance_rounds_to_negative():
    """With as many sums as instruments, S1 is singular at some angles."""
    for seed in range(40):
        rng = np.random.default_rng(seed)
        sums, r = rng.standard_normal((3, 6)), rng.standard_normal((2, 3))
        circle = Circle.of(r, linalg.to_blocks(sums.T @ sums - 1e-13 * np.eye(6), 3))
        on_a_grid = circle.distance(np.linspace(-np.pi / 2, np.pi / 2, 20_001)).min()
        assert circle.least_distance() == pytest.approx(on_a_grid, rel=1e-3)
