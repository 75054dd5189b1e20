import flint
import mpmath
import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st

from rkfd.rational.continued_fraction import ContinuedFraction
from rkfd.rational.conversion import convert, six_steps
from rkfd.rational.interpolation import euclid
from rkfd.rational.nodes import best_root_nodes, zolotarev_nodes
from rkfd.rational.partial_fractions import partial_fractions, zeros
from rkfd.rational.precision import rounded, working_precision


def planted(n, seed):
    random = np.random.default_rng(seed)
    steps = random.uniform(0.5, 2, (2, n)) * np.exp(-1j * random.uniform(0, 1, (2, n)))
    return ContinuedFraction(*steps)


def disguised(grid, seed):
    """The pencil (3.5) of a grid in a random basis that starts with u₀, with ∞ as its last pole."""
    n, inverse, random = grid.n, 1 / grid.primal, np.random.default_rng(seed)
    K = np.vstack([np.zeros(n), np.diag(grid.dual)])
    coupling = np.diag(inverse[:-1], 1)
    H = np.vstack(
        [np.eye(1, n), coupling + coupling.T - np.diag(inverse + np.append(0, inverse[:-1]))]
    )
    basis = np.zeros((n + 1, n + 1))
    basis[1, 0], basis[:, n] = 1, np.append(1, random.standard_normal(n))
    basis[2:, 1:n] = np.linalg.qr(random.standard_normal((n - 1, n - 1)))[0]
    change, mix = np.linalg.inv(basis), np.linalg.qr(random.standard_normal((n, n)))[0]
    return change @ H @ mix, change @ K @ mix, change[:, 0].astype(complex)


@given(st.integers(2, 14), st.integers(0, 999), st.sampled_from([53, 128]))
def test_six_steps_recover_a_planted_grid(n, seed, bits):
    grid = planted(n, seed)
    found = six_steps(*disguised(grid, seed), bits)
    np.testing.assert_allclose([found.primal, found.dual], [grid.primal, grid.dual], rtol=1e-8)


def test_precision_is_raised_until_the_steps_are_accepted():
    pencil = disguised(planted(10, 0), 0)
    exact = six_steps(*pencil, 1024)

    def misfit(fraction):
        return float(not np.array_equal(fraction.primal, exact.primal)), np.zeros(11)

    assert convert(*pencil, misfit, 0.5)[1] == 128
    assert convert(*pencil, misfit, 2.0)[1] == 53


def test_a_function_with_no_linear_part_has_no_grid():
    H, K, coefficients = disguised(planted(4, 0), 0)
    coefficients[-1] = 0
    assert convert(H, K, coefficients, lambda fraction: (0, 0), 1) is None


@given(st.integers(1, 9), st.integers(0, 999))
def test_euclid_takes_poles_and_residues_back_to_the_steps(n, seed):
    grid = planted(n, seed)
    parts = partial_fractions(grid)
    with working_precision(400):
        numerator, denominator = flint.acb_poly(parts.polynomial.tolist()), flint.acb_poly([1])
        for pole, residue in zip(parts.poles.tolist(), parts.residues.tolist(), strict=True):
            factor = flint.acb_poly([-pole, 1])
            numerator = numerator * factor + denominator * flint.acb_poly([residue])
            denominator = denominator * factor
        steps = [rounded(part) for part in euclid(numerator, denominator, n)]
    np.testing.assert_allclose(steps, [grid.primal, grid.dual], rtol=1e-8)
    assert np.abs(grid.evaluate(zeros(grid))).min() < 1e-12


def test_evaluation_does_not_overflow():
    grid, points = planted(400, 1), np.array([1e25, -1e-25, 3.0])
    np.testing.assert_allclose(
        grid.evaluate(points), reference.fraction(grid, points).astype(complex), rtol=1e-12
    )


@pytest.mark.parametrize("near", [0.5, 1e-4, 1e-21])
def test_zolotarev_nodes_match_mpmath(near):
    with mpmath.workdps(60):
        m = 1 - mpmath.mpf(near) / 7
        arguments = [(2 * j + 1) * mpmath.ellipk(m) / 10 for j in range(5)]
        expected = [float(7 * mpmath.re(mpmath.ellipfun("dn", u, m=m)) ** 2) for u in arguments]
    np.testing.assert_allclose(zolotarev_nodes(near, 7.0, 5), expected, rtol=1e-13)


@pytest.mark.parametrize("count", [1, 2, 7, 20])
def test_the_best_approximant_equioscillates(count):
    """By Chebyshev's theorem, that is what makes it the best."""
    nodes = best_root_nodes(count)
    edges = np.concatenate([[1e-9 * nodes[0] ** 2], nodes, [1]])
    roots = np.sqrt(np.geomspace(edges[:-1], edges[1:], 2000)).astype(np.longdouble)
    plus, minus = (np.prod(np.sqrt(nodes) + sign * roots[..., None], axis=-1) for sign in (1, -1))
    peaks = np.abs(roots * (plus + minus) / (plus - minus) - roots).max(axis=0)
    np.testing.assert_allclose(peaks.astype(float), float(peaks[-1]), rtol=1e-3)
