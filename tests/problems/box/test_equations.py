"""Wide stencils, solids and Maxwell's equations, against assemblies and closed forms of their own."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.sparse as sp
import vector_boxes as truth
from scipy.sparse.linalg import spsolve

import rkfd
from rkfd.physics import section

VELOCITY = 1500 + 60.0 * np.arange(12)[:, None] + 10 * np.sin(np.arange(14))
BASE = {"h": 10, "frequency": 25}
SOURCES = [(0, 0, 0), (1, 5, 20), (0, 18, 39)]


@pytest.mark.parametrize(
    ("stencil", "extra"),
    [
        ({"order": 4}, {"density": VELOCITY[::-1]}),
        ({"order": 8}, {}),
        ({"order": 6, "form": "central"}, {"density": 2}),
    ],
)
def test_a_wide_stencil_is_closed_as_the_textbook_writes_it(stencil, extra):
    box = {"velocity": VELOCITY, "q": 1.5, "top": "dirichlet", "left": "neumann"} | extra
    config, nodes = BASE | {"box": box, "stencil": stencil}, [(0, 0), (11, 13)]
    result = rkfd.fit(config)
    assert (result.status, result.warnings) == ("ok", ())
    assert (
        truth.worst(
            result.solve(np.multiply(nodes, 10)), truth.wide(config, truth.drawn_out(45), nodes)
        )
        < 1e-6
    )


def test_the_second_difference_gives_the_same_system():
    result = rkfd.fit(
        BASE
        | {"box": {"velocity": 1500, "shape": [7, 9]}, "stencil": {"order": 4, "form": "central"}}
    )
    z, x = (L - 100 * L @ L / 12 for L in map(result.second_difference, "zx"))
    cells = sp.diags(np.outer(result.steps("z").cells, result.steps("x").cells).ravel())
    system = cells @ (-sp.kronsum(x, z) - (np.pi / 30) ** 2 * sp.identity(result.unknowns))
    assert abs(system - result.matrix()).max() < 1e-10 * abs(system).max()


@pytest.mark.parametrize("q", [60, None])
def test_a_plate_with_a_backward_mode(q):
    """Without loss, the truth is the limit of a little."""
    result = rkfd.fit(truth.plate(q))
    assert (result.status, result.warnings, result.n <= 10) == ("ok", (), True)
    if q:
        exact = truth.along_x(truth.elastic, truth.plate(q), truth.drawn_out(1), SOURCES, 0)
    else:
        exact = truth.lossless_plate(SOURCES)
    assert truth.worst(truth.own_fields(result, SOURCES), exact) < 1e-6


@pytest.mark.parametrize("dense", [section.MOST_DENSE_UNKNOWNS, 0], ids=["all modes", "searched"])
def test_a_soft_layer_needs_its_modes(dense, monkeypatch):
    monkeypatch.setattr(section, "MOST_DENSE_UNKNOWNS", dense)
    config = truth.soft_layer(5)
    result = rkfd.fit(config, verify=False)
    exact = truth.along_x(truth.elastic, config, truth.drawn_out(10, 70, 0.8, 100), SOURCES, 1300)
    assert truth.worst(truth.own_fields(result, SOURCES), exact) < 1e-6


def test_the_search_finds_a_backward_mode_without_loss(monkeypatch):
    whole = truth.own_fields(rkfd.fit(truth.soft_layer(None), verify=False), SOURCES)
    monkeypatch.setattr(section, "MOST_DENSE_UNKNOWNS", 0)
    searched = truth.own_fields(rkfd.fit(truth.soft_layer(None), verify=False), SOURCES)
    nearly = truth.own_fields(rkfd.fit(truth.soft_layer(1e5), verify=False), SOURCES)
    assert truth.worst(searched, whole) < 2e-6
    assert truth.worst(nearly, whole) < 1e-2


def test_water_over_rock_beside_a_rigid_wall():
    config = truth.solid(
        (12, 14), 0.6, 3, [(0, 1.5, 0, 1), (5, 3, 1.6, 2.2)], top="free", left="rigid"
    ) | {"tol": 1e-5}
    result, sources = rkfd.fit(config), [(0, 1, 13), (1, 11, 3)]
    assert result.status == "ok"
    assert (
        truth.worst(
            truth.own_fields(result, sources),
            truth.elastic(config, truth.drawn_out(20, 50, 0.8, 30), sources),
        )
        < 1e-5
    )


def test_lambs_problem_converges_at_second_order():
    coarse, fine = map(truth.lamb_error, (20, 40))
    assert (coarse / fine, fine < 0.03) == (pytest.approx(4, rel=0.15), True)


def test_a_dipole_over_a_conductor_converges_at_second_order():
    coarse, fine = map(truth.dipole_error, (4, 8))
    assert (coarse / fine, fine < 0.02) == (pytest.approx(4, rel=0.25), True)


def test_a_strip_runs_out_of_a_maxwell_box():
    permittivity = np.full((4, 4, 3), 2.1)
    permittivity[:2, :2] = 12.1
    box = {"permittivity": permittivity, "q": 1.2, "top": "pmc", "front": "pec", "back": "pmc"}
    config, sources = (
        {"h": 0.09, "wavelength": 1.55, "polarization": "vector", "box": box, "tol": 1e-4},
        [(1, 0, 0, 0), (2, 3, 3, 1)],
    )
    result = rkfd.fit(config)
    exact = truth.along_x(truth.maxwell, config, truth.drawn_out(60), sources, 60)
    assert truth.worst(truth.own_fields(result, sources), exact) < 1e-4


@pytest.mark.parametrize("convention", ["exp(+iwt)", "exp(-iwt)"])
@pytest.mark.parametrize("extra", [{}, {"stencil": {"order": 4}}, {"solid": True}])
def test_bloch_sides_are_one_wave_of_a_longer_period(extra, convention):
    """Three periods, with a source in each, and the phase between them."""
    extra, phase = dict(extra), 2 * np.pi / 3
    solid = extra.pop("solid", False)

    def fitted(copies, ends):
        velocity = np.tile(VELOCITY[:5, :6], copies)
        box = {"velocity": velocity, "q": 30, "left": ends, "right": ends} | (
            {"shear_velocity": velocity / 1.7} if solid else {}
        )
        return rkfd.fit(
            {
                "h": 10,
                "frequency": 12,
                "box": box,
                "time_convention": convention,
                "tol": 1e-7,
                "verify": False,
            }
            | extra
        )

    fields = fitted(3, "periodic").solve([(20, 10 + 60 * j) for j in range(3)])
    exact = np.tensordot(np.exp(1j * phase * np.arange(3)), fields, 1)[..., :6]
    assert truth.worst(fitted(1, {"bloch": phase}).solve([(20, 10)]), [exact]) < 1e-6


@pytest.mark.parametrize("frequency", [25 - 8j, -15j])
def test_a_complex_frequency(frequency):
    config = {
        "h": 10,
        "frequency": frequency,
        "box": {"velocity": VELOCITY},
        "stencil": {"order": 2},
    }
    result, nodes = rkfd.fit(config), [(0, 0), (6, 13)]
    assert (
        truth.worst(
            result.solve(np.multiply(nodes, 10)), truth.wide(config, truth.drawn_out(70), nodes)
        )
        < 1e-6
    )
    mirrored = rkfd.fit(config, frequency=np.conj(frequency), time_convention="exp(-iwt)")
    np.testing.assert_allclose(mirrored.solve([(0, 0)]), result.solve([(0, 0)]).conj(), rtol=1e-4)


def test_a_metal_that_touches_no_side_under_tm_light():
    permittivity = np.full((14, 14), 2.25 + 0j)
    permittivity[4:10, 5:9] = -11.6 - 1.2j
    result = rkfd.fit(
        {
            "h": 0.02,
            "wavelength": 0.633,
            "polarization": "tm",
            "box": {"permittivity": permittivity},
        }
    )
    same = {
        "h": 0.02,
        "frequency": 1 / 0.633,
        "box": {"velocity": 1 / np.sqrt(permittivity), "density": permittivity},
        "stencil": {"order": 2},
    }
    exact = truth.wide(same, truth.drawn_out(5, 70, 0.9, 100), [(0, 0), (3, 6)])
    assert truth.worst(result.solve([(0, 0), (0.06, 0.12)]), exact) < 1e-6


def test_the_matrix_of_a_solid_has_its_edges_in_order():
    result = rkfd.fit(truth.plate(), tol=1e-3)
    (nz, nx), first = result.shape, result.interior[1].start
    right = np.zeros(result.unknowns)
    right[6 * nx + first + 20] = 1
    down = spsolve(result.matrix().tocsc(), right)[: (nz + 1) * nx].reshape(nz + 1, nx)
    np.testing.assert_allclose(
        down[1:, result.interior[1]], result.solve([(5, 20)], "z")[0, 0], rtol=1e-7
    )


def test_a_sweep_and_its_file_keep_the_equation():
    config = truth.plate() | {"tol": 1e-3}
    rkfd.sweep(config, [0.04, 0.05], "out.h5")
    stored = rkfd.load_sweep("out.h5").results[1]
    assert abs(stored.matrix() - rkfd.fit(config, frequency=0.05).matrix()).max() < 1e-9
    with h5py.File(Path("out.h5")) as file:
        assert file.attrs["format_version"] == 5


CUBE = {"shape": [4, 4, 4]}
LIGHT = {"h": 0.05, "wavelength": 1.55, "polarization": "vector"}
SOLID = {"velocity": 3000, "shear_velocity": 1700, "shape": [5, 5]}


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (BASE | {"box": SOLID | CUBE}, "3-D elastic models"),
        (BASE | {"box": SOLID | {"c11": 1}}, "anisotropy"),
        (BASE | {"box": SOLID | {"top": "dirichlet"}}, "free, rigid"),
        (BASE | {"box": SOLID | {"shear_velocity": 3100}}, "not swapped"),
        (BASE | {"box": SOLID, "halfspace": {"velocity": 4000}}, "under the box"),
        (BASE | {"box": SOLID, "stencil": {"order": 4}}, "wide stencil for P–SV"),
        (BASE | {"box": SOLID | {"left": "periodic"}}, "both ends"),
        (LIGHT | {"box": CUBE | {"index": 1}, "stencil": {"order": 4}}, "wide stencil for Maxwell"),
        (LIGHT | {"box": {"index": 1, "shape": [4, 4]}}, "3-D box"),
        (LIGHT | {"box": CUBE | {"permittivity": -3}}, "metal touches the open side"),
        (BASE | {"box": {"velocity": VELOCITY}, "stencil": {"order": 5}}, "2, 4, 6 or 8"),
        (
            BASE
            | {
                "box": {"velocity": VELOCITY, "density": VELOCITY},
                "stencil": {"order": 4, "form": "central"},
            },
            "uniform density",
        ),
        (BASE | {"box": {"velocity": VELOCITY}, "frequency": 25 + 1j}, "time_convention"),
        ({"N": 10, "h": 1, "k_inf": 1, "stencil": {"order": 4}}, "for a `box`"),
    ],
)
def test_what_is_not_built_is_refused_by_name(config, message):
    with pytest.raises(rkfd.InputError, match=message):
        rkfd.fit(config)


def test_a_source_needs_an_edge():
    result = rkfd.fit(truth.plate(), tol=1e-2)
    for place, component, message in (
        ((5, 39), "x", "one node inwards"),
        ((5, 5), "y", "one of z, x"),
    ):
        with pytest.raises(rkfd.InputError, match=message):
            rkfd.solve(result, [place], component)


def test_a_force_along_ice_meets_tol_where_the_field_is_not_measured():
    def layered(ice, water):
        return np.where(np.arange(14)[:, None] < 2, ice, water) + np.zeros(16)

    box = {
        "velocity": layered(3800, 1500),
        "shear_velocity": layered(1800, 0),
        "density": layered(920, 1000),
        "top": "free",
    }
    result = rkfd.fit({"h": 10, "frequency": 1, "box": box, "tol": 1e-5, "verify": False})
    assert rkfd.solve(result, [(0, 0), (0, 70)], "x").error < 1e-5
