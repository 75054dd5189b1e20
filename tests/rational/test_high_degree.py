"""The parts that only long grids reach."""

import mpmath
import numpy as np
import pytest

from rkfd.rational import tall
from rkfd.rational.arnoldi import rational_arnoldi
from rkfd.rational.conversion import from_expansion
from rkfd.rational.loewner import loewner_poles
from rkfd.rational.operators import DiagonalOperator
from rkfd.rational.residues import expansion_near
from rkfd.rational.rkfit import roots_of_combination
from rkfd.rational.samples import Samples


def random_matrix(rows, columns, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, columns, 2)) @ [1, 1j]


def resonances(count=70):
    """Samples of a planted function with narrow resonances, and its poles in their scale."""
    rng, points = np.random.default_rng(1), np.linspace(0.5, 4, 900)
    poles = np.linspace(0.6, 3.9, count) - 1j * 10 ** rng.uniform(-7, -2, count)
    values = 1j + points + (0.01 / (points[:, None] - poles)).sum(axis=1)
    samples = Samples(points, values, 1 / np.abs(values), minimax=True)
    return samples, poles / samples.point_scale


def farthest(these, from_those):
    return np.abs(these[:, None] - from_those).min(axis=1).max()


@pytest.mark.parametrize("rows", [200, 1701])
def test_tall_products_are_the_plain_ones_whether_split_or_not(rows):
    matrix, roots = random_matrix(rows, 90), np.linspace(0.1, 2, rows)
    triangle, weighted = tall.triangle(matrix), roots[:, None] * matrix
    assert np.array_equal(triangle, np.triu(triangle))
    assert np.allclose(triangle.conj().T @ triangle, matrix.conj().T @ matrix, rtol=0, atol=1e-9)
    gram = tall.gram(matrix, roots, np.empty_like(matrix))
    assert np.allclose(gram, weighted.conj().T @ weighted, rtol=0, atol=1e-9)
    basis = np.linalg.qr(random_matrix(rows, 91, seed=1))[0]
    inside, outside = tall.split_off(basis, matrix)
    assert np.abs(basis @ inside + outside - matrix).max() < 1e-13
    assert np.abs(basis.conj().T @ outside).max() < 1e-13


@pytest.mark.parametrize("kind", ["resonances", "ray", "repeated"])
def test_a_long_arnoldi_run_is_orthonormal_and_keeps_its_poles(kind):
    samples, poles = resonances()
    if kind != "resonances":
        poles = -1j * (np.geomspace(0.01, 100, 70) if kind == "ray" else np.tile([0.3, 2], 35))
    points = samples.scaled_points
    space = rational_arnoldi(DiagonalOperator(points), samples.weights, poles)
    assert np.abs(space.basis.conj().T @ space.basis - np.eye(71)).max() < 1e-13
    assert np.abs(points[:, None] * space.basis @ space.K - space.basis @ space.H).max() < 1e-13
    assert np.allclose(np.diag(space.H, -1) / np.diag(space.K, -1), poles, rtol=1e-13)
    assert np.linalg.cond(np.vstack([space.H, space.K])) < 1e6


def test_rough_roots_are_near_the_exact_ones():
    samples, poles = resonances()
    space = rational_arnoldi(DiagonalOperator(samples.scaled_points), samples.weights, poles)
    combination = random_matrix(70, 1)[:, 0]
    rough, exact = (roots_of_combination(space, combination, rough) for rough in (True, False))
    assert not np.array_equal(rough, exact)
    assert max(farthest(rough, exact), farthest(exact, rough)) < 1e-9


def test_loewner_finds_planted_poles_with_few_to_spare():
    samples, poles = resonances()
    found = loewner_poles(samples, 1e-9, 400, lambda *_: None)
    assert farthest(poles, found) < 1e-7
    assert len(found) <= 1.25 * len(poles)


def test_inexact_poles_are_corrected_and_give_the_steps_of_the_planted_function():
    samples, poles = resonances()
    inexact = poles + 1e-9 * random_matrix(len(poles), 1)[:, 0]
    assert expansion_near(samples, samples.values, inexact, np.inf).misfit > 1e-7
    expansion = expansion_near(samples, samples.values, inexact, 1e-11)
    assert expansion.misfit < 1e-11
    assert np.abs(expansion.poles - poles).max() < 1e-12
    fraction, _ = from_expansion(expansion, lambda _: 0, 1e-11)
    fraction = fraction.rescaled(samples.point_scale, samples.value_scale)
    with mpmath.workdps(40):
        for point, value in zip(samples.points[::45], samples.values[::45], strict=True):
            load = mpmath.inf
            for primal, dual in zip(fraction.primal[::-1], fraction.dual[::-1], strict=True):
                load = mpmath.mpc(dual) * point + 1 / (mpmath.mpc(primal) + 1 / load)
            assert abs(load / value - 1) < 1e-9


def test_poles_that_coincide_or_lie_on_a_sample_give_no_steps():
    samples, poles = resonances()
    for bad in (np.full(70, poles[0]), np.append(poles[1:], samples.scaled_points[3])):
        expansion = expansion_near(samples, samples.values, bad, 1e-11)
        assert from_expansion(expansion, lambda _: 0, 1e-6) is None
