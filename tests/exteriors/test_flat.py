import mpmath
import numpy as np
import pytest
import reference
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.sparse.linalg import spsolve

import rkfd


def medium(**keys):
    return {"operator": {"eigenvalues": [1]}, **keys}


def slab(thickness, c, **keys):
    return medium(layers=[{"thickness": thickness, "c": c}], **({"scheme": "continuous"} | keys))


def stacks(points, c, density):
    return st.lists(st.tuples(points, c, density), min_size=1, max_size=5)


def as_config(layers):
    return [{"points": points, "c": c, "density": density} for points, c, density in layers]


def long_scheme(A, h, offsets, densities, first, length=500):
    """b of the scheme (1.1), cut off where the loss has killed the field."""
    offsets, rho = (
        np.pad(offsets, (0, length)),
        np.pad(densities, (0, length), "edge")[: len(offsets) + length],
    )
    edges = 2 / (h * (rho[1:] + rho[:-1]))
    S = sp.diags([-edges, np.append(edges, 0) + np.append(0, edges), -edges], [-1, 0, 1]).tocsr()
    cells, size = np.append(h / 2, np.full(len(rho) - 1, h)) / rho, len(first)
    whole = (
        sp.kron(S + sp.diags(cells * offsets), sp.identity(size)) + sp.kron(sp.diags(cells), A)
    ).tocsc()
    field = np.append(first, spsolve(whole[size:, size:], -whole[size:, :size] @ first))
    return rho[0] * (whole @ field)[:size]


@pytest.mark.parametrize("boundary", [*reference.BOUNDARIES, "absorbing", "absorbing-dirichlet"])
@pytest.mark.parametrize("sizes", [[1], [2], [9], [4, 5]])
def test_the_map_agrees_with_a_direct_solve(sizes, boundary):
    h, k_inf = 0.1, 6 - 0.8j
    layers = [
        {"points": 7, "c": -30, "density": 2},
        {"points": 1, "c": 5 + 1j},
        {"points": 4, "c": 50, "density": 0.5},
    ]
    problem = rkfd.load_config(
        {"N": sizes, "h": h, "k_inf": k_inf, "boundary": boundary, "layers": layers}
    )
    A = reference.transverse_matrix(sizes, h, k_inf, boundary)
    assert abs(problem.matrices()[0] - A).max() < 1e-11
    first = np.random.default_rng(0).standard_normal(A.shape[0])
    densities = np.repeat([2, 1, 0.5, 1], [7, 1, 4, 1])
    expected = long_scheme(A, h, reference.node_offsets({"layers": layers}), densities, first)
    np.testing.assert_allclose(problem.apply_dtn(first), expected, rtol=1e-9)


def test_velocity_density_and_q_agree_with_a_direct_solve():
    layers = [{"thickness": 60, "velocity": 1500, "density": 1000, "q": 40}]
    halfspace = {"velocity": 2500, "density": 2200, "q": 3}
    problem = rkfd.load_config(
        {"N": 12, "h": 10, "frequency": 15, "layers": layers, "halfspace": halfspace}
    )
    k, k_inf = 30 * np.pi / 1500 * (1 - 1j / 80), 30 * np.pi / 2500 * (1 - 1j / 6)
    A, first = reference.transverse_matrix([12], 10, k_inf), np.arange(12.0)
    expected = long_scheme(A, 10, np.full(6, k_inf**2 - k**2), [1000] * 6 + [2200], first)
    np.testing.assert_allclose(problem.apply_dtn(first), expected, rtol=1e-9)


def test_one_interface_gives_rayleighs_reflection_coefficient():
    layers = [{"thickness": 100, "velocity": 1500, "density": 1.0}]
    halfspace = {"velocity": 2500, "density": 2.2, "q": 30}
    problem = rkfd.load_config(
        medium(frequency=15, layers=layers, halfspace=halfspace, scheme="continuous")
    )
    k1, k2 = 30 * np.pi / 1500, 30 * np.pi / 2500 * (1 - 1j / 60)
    across = k1 * np.sin(np.radians([0, 20, 35, 50, 80]))
    down1, down2 = np.sqrt(k1**2 - across**2), np.sqrt(k2**2 - across**2)
    f = problem.dtn(across**2 - k2**2)
    found = (1j * down1 - f) / (1j * down1 + f) * np.exp(200j * down1)
    np.testing.assert_allclose(found, (2.2 * down1 - down2) / (2.2 * down1 + down2), rtol=1e-12)


@given(stacks(st.integers(1, 60), st.floats(-900, 900), st.floats(0.3, 3)))
def test_layer_powers_agree_with_the_recurrence(layers):
    counts, offsets, densities = zip(*layers, strict=True)
    h = 0.05
    problem = rkfd.load_config(medium(h=h, layers=as_config(layers)))
    # Where the fixed points of the first layer's map meet, and beside that.
    meeting = np.add.outer([-offsets[0], -offsets[0] - 4 / h**2], [0, 1e-11, -1e-7]).ravel()
    points = np.concatenate([np.linspace(-3001, 1e4, 38), meeting]) + 1e-13
    points = np.add.outer(points, [0, 3j, -3j, -1e-20j]).ravel()
    expected = reference.dtn(
        points, h, np.repeat(offsets, counts), np.append(np.repeat(densities, counts), 1)
    )
    np.testing.assert_allclose(problem.dtn(points), expected.astype(complex), rtol=1e-7, atol=1e-6)


def test_a_negative_zero_does_not_change_a_layer():
    layers = [{"points": 9, "c": -30}, {"points": 5, "c": 4 - 1j}]
    problem = rkfd.load_config(medium(h=0.1, layers=layers, time_convention="exp(-iwt)"))
    expected = np.conj(reference.dtn([-5], 0.1, [-30] * 9 + [4 + 1j] * 5)).astype(complex)
    np.testing.assert_allclose(problem.dtn([-5 + 0j]), expected, rtol=1e-12)


@pytest.mark.parametrize("zero", [0.0, -0.0, -1e-16])
def test_rounding_in_an_imaginary_part_does_not_make_a_source(zero):
    config = {"operator": {"eigenvalues": [complex(-4, zero), 9 + 1j]}, "scheme": "continuous"}
    result = rkfd.fit(config)
    assert result(-4) == pytest.approx(2j)
    assert not result.warnings


@pytest.mark.parametrize("c", [-9, 9])
def test_the_continuous_scheme_matches_the_appendix(c):
    def closed_form(point):
        inner, outer = mpmath.sqrt(point + c), mpmath.sqrt(point)
        sinh, cosh = mpmath.sinh(5 * inner), mpmath.cosh(5 * inner)
        return complex(inner * (inner * sinh + outer * cosh) / (inner * cosh + outer * sinh))

    points = np.concatenate([np.linspace(-20.01, 20, 120), [1e4, 1e12]])
    with mpmath.workdps(40):
        expected = np.array([closed_form(mpmath.mpf(point)) for point in points])
    np.testing.assert_allclose(rkfd.load_config(slab(5, c)).dtn(points), expected, rtol=1e-12)
    found = [
        rkfd.load_config(slab(5, c, scheme="discrete", h=h)).dtn(points[:120])
        for h in (1e-3, 1e-4, 1e-5)
    ]
    gaps = np.median(np.abs(found / expected[:120] - 1), axis=1)
    assert np.all(gaps[1:] < gaps[:-1] / 9)


@pytest.mark.parametrize("scheme", ["continuous", "discrete"])
def test_the_appendix_has_five_poles_and_none(scheme):
    assert [len(rkfd.inspect(slab(5, c, scheme=scheme, h=0.01)).resonances) for c in (-9, 9)] == [
        5,
        0,
    ]


@given(st.floats(0.05, 30), st.floats(-200, 200))
def test_the_lemma_on_the_number_of_poles(thickness, c):
    poles = rkfd.inspect(slab(thickness, c, operator={"eigenvalues": [-1]})).resonances
    assert len(poles) - int(thickness * np.sqrt(max(-c, 0)) / np.pi) in ((0, 1) if c < 0 else (0,))
    assert all(0 <= pole < -c for pole in poles)


def test_a_hundred_poles_are_each_found():
    def denominator(z):
        return z * np.cos(10 * z) + np.sqrt(990 - z * z) * np.sin(10 * z)

    brackets = np.pi / 10 * (np.arange(100)[:, None] + [0.5, 1])
    expected = sorted(990 - brentq(denominator, *ends, xtol=1e-15) ** 2 for ends in brackets)
    np.testing.assert_allclose(rkfd.inspect(slab(10, -990)).resonances, expected, rtol=1e-11)


@given(stacks(st.integers(1, 25), st.floats(-300, 300), st.floats(0.5, 2)))
def test_discrete_poles_are_the_trapped_modes_of_the_long_scheme(layers):
    from scipy.linalg import eigvalsh_tridiagonal

    counts, offsets, densities = zip(*layers, strict=True)
    h = 0.1
    c, rho = (
        np.pad(np.repeat(offsets, counts), (0, 300)),
        np.append(np.repeat(densities, counts), np.ones(300)),
    )
    edges = 2 / (rho[1:] + rho[:-1]) / h**2
    diagonal = -rho[1:-1] * (edges[1:] + edges[:-1]) - c[1:-1]
    trapped = eigvalsh_tridiagonal(diagonal, edges[1:-1] * np.sqrt(rho[1:-2] * rho[2:-1]))
    config = {
        "operator": {"eigenvalues": [-1]},
        "h": h,
        "layers": as_config(layers),
    }
    found = rkfd.inspect(config, allow="coarse-mesh")
    poles = np.array(found.resonances_out_of_band + found.resonances)
    clear_of_band = [values[np.abs(values + 200) > 200.5] for values in (poles, trapped)]
    np.testing.assert_allclose(*clear_of_band, rtol=1e-9)


def test_the_counts_of_seismic_t2():
    found = rkfd.inspect(reference.CONFIGS / "seismic_T2.yaml")
    assert (found.nyquist, found.sem) == pytest.approx((70 / np.pi, 35))
    assert found.propagating == np.sum(reference.eigenvalues([150, 150], 1 / 150, 15).real < 0)


@pytest.mark.parametrize(
    ("thickness", "h", "nodes"),
    [(0.3, 0.1, 3), (0.25, 1 / 150, 38), (2.1, 0.7, 3), (0.07, 0.01, 7)],
)
def test_a_node_on_an_interface_belongs_to_the_next_layer(thickness, h, nodes):
    assert rkfd.inspect(slab(thickness, -1, scheme="discrete", h=h)).layer_nodes == nodes
