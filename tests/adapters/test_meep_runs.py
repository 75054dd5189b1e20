"""Meep inside its adapter, against Meep in a larger cell with a far thicker layer of its own."""

import json
import re
import shutil
import subprocess
import sys
import warnings
import weakref
from contextlib import nullcontext
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path

import meep_cells
import numpy as np
import pytest
from meep_cells import SMOOTH, Case, dipole, error, random_case, slab

import rkfd

mp = pytest.importorskip("meep", reason=meep_cells.REASON)
pytestmark = [
    pytest.mark.slow,
    pytest.mark.meep,
    pytest.mark.filterwarnings("error::rkfd.RkfdWarning"),
]
GLASS, V, E = mp.Medium(epsilon=6), mp.Vector3, ("Ex", "Ey", "Ez")
PULSE = {"frequency": 0.6, "width": 0.5}
GUIDE = Case((2.4, 1.6), [dipole("Ez", -0.5, 0, **PULSE)], [slab(GLASS, 0.3)], 30, 15)
SCRIPTS = Path(__file__).parents[1] / "tutorials"
HEAD = f"""
import sys
sys.path.insert(0, {str(Path(meep_cells.__file__).parent)!r})
import meep as mp, numpy as np
from meep_cells import *
case = Case((2.4, 1.6), [dipole("Ez", -0.5, 0, frequency=0.6, width=0.5)], [slab(mp.Medium(epsilon=6), 0.3)], 30, 15)
"""


def source(pulse, component=mp.Ez, **more):
    return mp.Source(pulse, component, V(-0.5), **more)


def plane_wave(cell):
    return source(mp.GaussianSource(0.6, fwidth=0.5, is_integrated=True), size=V(0, cell.y))


def lossy(point):
    return LOSSY if abs(point.y) < 0.22 else mp.air


LOSSY = mp.Medium(epsilon=3, D_conductivity=0.1)
CENTRED, BAR = (
    [dipole("Ez", 0, 0, **PULSE)],
    mp.Block(V(0.8, 0.2), e1=V(1, 1), e2=V(-1, 1), material=GLASS),
)
DRUDE = mp.Medium(E_susceptibilities=[mp.DrudeSusceptibility(2, 0.2, sigma=1)])
USES = {
    "odd pixels": {"size": (37 / 15, 25 / 15), "pixels": 5.6},
    "some sides": {"open": ((1, 1), (0, 1), (1, 1)), "components": ("Hz",), "sources": [dipole("Hz", 0, 0.1, **PULSE)]},
    "a grating": {"open": ((0, 0), (1, 1), (1, 1)), "geometry": [BAR], "options": {"k_point": V(0.15)}},
    "a mirror": {"options": {"symmetries": [mp.Mirror(mp.Y)]}},
    "a half turn": {"geometry": [BAR], "sources": CENTRED, "options": {"symmetries": [mp.Rotate2(mp.Z)]}},
    "a quarter turn": {"size": (2, 2), "geometry": [], "sources": CENTRED, "options": {"symmetries": [mp.Rotate4(mp.Z)]}},
    "a plane wave": {"geometry": [BAR], "sources": [plane_wave], "options": {"k_point": V()}},
    "a line": {"sources": [source(mp.GaussianSource(0.6, fwidth=0.5), size=V(0, 1))]},
    "a mode": {"sources": [mp.EigenModeSource(mp.GaussianSource(0.6, fwidth=0.3), V(-0.8), size=V(0, 1.4), eig_parity=mp.ODD_Z, eig_tolerance=1e-14)], "duration": 45},
    "a beam": {"sources": [mp.GaussianBeamSource(mp.GaussianSource(0.6, fwidth=0.3), V(-0.8), size=V(0, 1.4), beam_kdir=V(1), beam_w0=0.8, beam_E0=V(z=1))], "duration": 45},
    "a continuous source": {"sources": [source(mp.ContinuousSource(0.6, width=3))]},
    "a custom pulse": {"sources": [source(mp.CustomSource(lambda t: (t - 4) * np.exp(-((t - 4) ** 2)), 0, 8))]},
    "both polarizations": {"sources": [dipole(x, -0.5, 0, **PULSE) for x in ("Ez", "Ey")], "components": E},
    "out of the plane": {"components": E, "options": {"k_point": V(z=0.2)}},
    "one axis": {"size": (0, 0, 3), "geometry": [slab(GLASS, 99, 49.5, 2)], "sources": [dipole("Ex", 0, 0, -1, **PULSE)], "components": ("Ex",), "options": {"dimensions": 1}},
    "one axis, at an angle": {"size": (0, 0, 3), "geometry": [slab(GLASS, 99, 49.5, 2)], "sources": [dipole("Ex", 0, 0, -1, **PULSE)], "components": ("Ex",), "options": {"k_point": V(0.1)}},
    "a metal ground": {"geometry": [slab(mp.metal, 99, -50.1)]},
    "a plasma": {"geometry": [slab(DRUDE, 99, -50)], "sources": [dipole("Ey", 0, 0, **PULSE)], "components": E},
    "a function": {"geometry": [], "options": {"material_function": lossy, "extra_materials": [LOSSY]}},
    "an interface on the face": {"geometry": [slab(GLASS, 99, -50.3)]},
    "an interface on the face of an odd cell": {"size": (37 / 15, 25 / 15), "geometry": [slab(GLASS, 99, -49.5 - 25 / 30)]},
    "a source on the face": {"sources": [dipole("Ey", -1.2, 0, **PULSE)], "components": E},
    "a guide as long as an odd cell": {"size": (36.6 / 15, 1.6), "geometry": [mp.Block(V(48.6 / 15, 0.3, mp.inf), material=GLASS)], "truth": [slab(GLASS, 0.3)]},
    "a metal guide": {"geometry": [mp.Block(V(3.2, 1), center=V(0, y), material=mp.metal) for y in (-1.01, 1.01)], "truth": [slab(mp.metal, 99, y) for y in (-50.01, 50.01)], "sources": [dipole("Ez", 0, 0, frequency=0.9, width=0.3)], "duration": 40},
    "magnetic": {"geometry": [slab(mp.Medium(epsilon=2, mu=3), 0.4)], "options": {"Courant": 0.35}},
}  # fmt: skip


def truth_of(case, **options):
    """No PML absorbs a wave at its cutoff, so with a `k_point` the wall is too far to reflect."""
    return (
        case.truth(30, 230, **options)
        if "k_point" in case.options
        else case.truth(48, 6, **options)
    )


def plain_and_adapted(script, cause, **options):
    """A script's result inside the adapter, which must keep Meep's own PML for this cause."""
    with pytest.warns(rkfd.RkfdWarning, match=cause), rkfd.adapters.meep(**options) as layers:
        adapted = script()
    run = layers.runs[-1]
    assert (run.used, run.error, run.own_error) == ("own", None, None)
    return script(), adapted, run


def test_a_run_has_its_predicted_and_its_measured_error_in_the_cell_that_it_had():
    exact, sim = truth_of(GUIDE), GUIDE.simulation()
    given = sim.cell_size, list(sim.boundary_layers)
    with rkfd.adapters.meep(verify=True) as layers:
        found = GUIDE.fields()
    with layers:
        sim.init_sim()
    sim.run(until=1)  # its fields were made in the block
    run, again = layers.runs
    assert (run.used, run.widths, run.refitted, again.refitted) == ("fitted", [6] * 4, True, False)
    assert run.error / 6 < error(found, exact) < 3 * run.error < run.own_error / 20
    assert run.measured == pytest.approx(error(found, exact), rel=0.3)
    assert error(GUIDE.fields(), exact) == pytest.approx(run.own_error, rel=0.5)
    assert (sim.cell_size, sim.boundary_layers) == given
    alive = weakref.ref(sim.fields)
    del sim
    assert alive() is None


@pytest.mark.parametrize("use", USES)
def test_the_error_is_true_as_people_use_meep(use):
    case = replace(GUIDE, **{key: x for key, x in USES[use].items() if key != "truth"})
    with rkfd.adapters.meep() as layers:
        found = case.fields()
    (run,) = layers.runs
    exact = truth_of(replace(case, geometry=USES[use].get("truth", case.geometry)))
    assert run.used == "fitted" or use in ("a metal guide", "a plasma")  # where a fit gains little
    assert error(found, exact) < 3 * run.error <= 3 * run.own_error


STONE = mp.Cylinder(0.03, center=V(1.3, 0.6), material=mp.Medium(epsilon=1.01))
TILTED = mp.Block(V(mp.inf, 0.5), e1=V(1, 0.01), e2=V(-0.01, 1), material=GLASS)
NOISY = mp.Medium(E_susceptibilities=[mp.NoisyLorentzianSusceptibility(0, frequency=1, sigma=1)])


def birefringent(point):
    return mp.Medium(epsilon_offdiag=V(0.1), epsilon=2)


@pytest.mark.parametrize(
    ("cause", "change"),
    [
        ("cylindrical", {"dimensions": mp.CYLINDRICAL, "cell_size": V(2, 0, 2), "sources": [mp.Source(mp.GaussianSource(1, fwidth=1), mp.Er, V(0.5))]}),
        ("`Absorber`", {"boundary_layers": [mp.Absorber(0.5)]}),
        ("`pml_profile`", {"boundary_layers": [mp.PML(0.5, pml_profile=lambda u: u**3)]}),
        ("`R_asymptotic`", {"boundary_layers": [mp.PML(0.5, R_asymptotic=1e-6)]}),
        ("`bfast_scaled_k`", {"bfast_scaled_k": (0.1, 0, 0)}),
        ("anisotropic", {"default_material": mp.Medium(epsilon_diag=V(1, 2, 3))}),
        ("anisotropic", {"material_function": birefringent}),
        ("is nonlinear", {"geometry": [mp.Cylinder(0.2, material=mp.Medium(chi3=0.1))]}),
        ("`NoisyLorentzianSusceptibility`", {"geometry": [mp.Cylinder(0.2, material=NOISY)]}),
        ("one end only", {"boundary_layers": [mp.PML(0.5, mp.X, mp.High)], "k_point": V()}),
        ("no PML", {"boundary_layers": []}),
        (r"changes inside the PML \(right\)", {"geometry": [STONE], "cell_size": V(3.2, 2.4)}),
        (r"changes inside the PML \(right\)", {"geometry": [STONE], "cell_size": V(2.7, 2.4)}),
        (r"changes inside the PML \(left, right\)", {"geometry": [TILTED]}),
        ("changes inside", {"geometry": [mp.Cylinder(0.1, center=V(1.3), material=mp.Medium(D_conductivity=0.01))]}),
        ("changes inside", {"epsilon_func": lambda point: 2 + 1e-3 * point.x}),
        ("a source reaches into", {"sources": [source(mp.GaussianSource(0.6, fwidth=0.5), size=V(0, 2))]}),
    ],
)  # fmt: skip
def test_what_is_not_supported_keeps_its_own_layer(cause, change):
    def field():
        given = {"cell_size": V(3, 2), "sources": GUIDE.sources, "boundary_layers": [mp.PML(0.5)]}
        (sim := mp.Simulation(resolution=10, **given | change)).run(until=12)
        return sim.get_array(mp.Ez)

    assert np.array_equal(*plain_and_adapted(field, cause)[:2])


def flux_line(sim, size=1):
    return sim.add_flux(0.6, 0.2, 3, mp.FluxRegion(V(0.8), V(0, size)))


def phase_in(sim):
    target = replace(GUIDE, geometry=[]).simulation()
    target.init_sim()
    sim.phase_in_material(target.structure, 3)
    return target


OTHER_SOURCES = [dipole("Ez", 0.9, 0.6, frequency=0.15, width=0.4)]
CHANGES = {
    "sources or its": lambda sim: sim.change_sources(OTHER_SOURCES),
    "materials change after": lambda sim: sim.set_materials([slab(GLASS, 0.6)]),
    "materials change during": phase_in,
    "`set_boundary`": lambda sim: sim.set_boundary(mp.Low, mp.X, mp.Magnetic),
    "a field of its own": lambda sim: sim.initialize_field(mp.Dz, lambda x: 1e-3),
    "monitor that was added": lambda sim: flux_line(sim, 2.2),
    "saves its field": lambda sim: sim.dump("saved"),
}


@pytest.mark.parametrize("cause", CHANGES)
def test_a_run_that_changes_on_its_way_goes_on_as_with_meeps_own_layer(cause):
    def script():
        sim = GUIDE.simulation()
        monitor = flux_line(sim)
        sim.run(until=13)
        _kept = CHANGES[cause](sim)
        sim.run(until=5)
        return sim.get_array(mp.Ez), mp.get_fluxes(monitor)

    plain, adapted, _ = plain_and_adapted(script, cause)
    assert np.array_equal(plain[0], adapted[0])
    assert plain[1] == pytest.approx(adapted[1], rel=0.01)


@pytest.mark.parametrize("is_saved_inside", [True, False])
def test_a_checkpoint_is_taken_up_inside_and_outside_the_adapter(is_saved_inside):
    def resumed(name):
        sim = GUIDE.simulation()
        sim.load(name)
        sim.run(until=6)
        return sim.get_array(mp.Ez)

    plain, saved = GUIDE.simulation(), GUIDE.simulation()
    with rkfd.adapters.meep() if is_saved_inside else nullcontext():
        saved.run(until=12)
    with warnings.catch_warnings(action="ignore"):
        saved.dump("saved")
    plain.run(until=12)
    plain.run(until=6)
    for field in plain_and_adapted(partial(resumed, "saved"), "continues from a field")[:2]:
        assert np.array_equal(field, plain.get_array(mp.Ez))


@pytest.mark.parametrize("route", ["epsilon_func", "load", "set_materials"])
def test_the_materials_are_those_that_meep_has_built(route):
    def fields(sim):
        found = []
        where = {"center": V(), "size": V(2, 1.2)}
        sim.run(mp.at_every(0.5, lambda x: found.append(x.get_array(mp.Ez, **where))), until=30)
        return np.array(found)

    case, calls = replace(GUIDE, options={"eps_averaging": False}), []
    sim = replace(case, geometry=[]).simulation()
    with rkfd.adapters.meep() as layers:
        if route == "epsilon_func":
            sim.epsilon_func = lambda point: calls.append(0) or (6 if abs(point.y) < 0.15 else 1)
        elif route == "load":
            (built := case.simulation()).init_sim()
            built.dump("saved", dump_fields=False)
            sim.load("saved", load_fields=False)
        sim.init_sim()
        if route == "set_materials":
            sim.set_materials(case.geometry)
        count, found = len(calls), fields(sim)
    (run,) = layers.runs
    assert (run.used, len(calls)) == ("fitted", count)
    assert run.result.problem.model_speeds == pytest.approx((6**-0.5, 1))
    assert error(found, fields(replace(case, pixels=48).simulation(**SMOOTH))) < 3 * run.error


def test_a_monitor_on_the_face_is_in_the_fit_and_in_both_errors():
    def power(pixels, **layer):
        sim = Case((2, 2), CENTRED, [], resolution=15, pixels=pixels).simulation(**layer)
        faces = [(V(1), V(y=2)), (V(y=1), V(2))]
        box = [
            mp.FluxRegion(x.scale(way), size, weight=way) for x, size in faces for way in (1, -1)
        ]
        sim.init_sim()
        monitor = sim.add_flux(0.6, 0, 1, *box)
        sim.run(until=40)
        return np.array(mp.get_fluxes(monitor))

    with rkfd.adapters.meep() as layers:
        found = power(5)
    (run,), exact = layers.runs, power(49, **SMOOTH)
    assert (run.used, run.widths) == ("fitted", [4] * 4)
    assert error(found, exact) < 3 * run.error < run.own_error / 10
    assert error(power(5), exact) == pytest.approx(run.own_error, rel=0.5)


def test_a_run_is_predicted_again_as_it_goes_on_and_fitted_again_when_it_restarts():
    sim, other = GUIDE.simulation(), replace(GUIDE, sources=OTHER_SOURCES, duration=50)
    with rkfd.adapters.meep() as layers:
        sim.run(until=10)
        (run,), predicted = layers.runs, layers.runs[0].duration
        while sim.meep_time() < 1.2 * predicted:
            sim.fields.step()
        assert layers.runs == [run]
        assert run.duration >= sim.meep_time() > predicted > 20
        sim.change_sources(other.sources)
        sim.restart_fields()
        found = other.fields(sim=sim)
    first, second = layers.runs
    assert (first.used, second.used, second.refitted) == ("fitted", "fitted", True)
    assert error(found, truth_of(other)) < 3 * second.error


def test_a_band_diagram_keeps_its_own_layer():
    def bands():
        sim = replace(GUIDE, open=((0, 0), (1, 1), (1, 1))).simulation()
        sim.run_k_points(5, [V(0.1), V(0.2)])
        return sim.get_array(mp.Ez)

    assert np.array_equal(*plain_and_adapted(bands, "changes from run to run")[:2])


def test_reading_a_source_uses_up_none_of_its_random_numbers():
    def script():
        noise = np.random.default_rng(0)
        pulse = mp.CustomSource(lambda t: np.sin(4 * t) * noise.uniform(0.9, 1), 0, 5)
        return replace(GUIDE, sources=[source(pulse)], duration=8).fields()

    plain, adapted, run = plain_and_adapted(script, "other values each time", verify=True)
    assert np.array_equal(plain, adapted)
    assert run.measured > 0


def test_a_run_that_blows_up_has_no_figure():
    sim = replace(GUIDE, geometry=[mp.Cylinder(0.3, material=mp.Medium(epsilon=0.1))]).simulation()
    with pytest.warns(Warning) as said, rkfd.adapters.meep() as layers, pytest.raises(RuntimeError):
        sim.run(until=30)
    assert any("blew up" in str(x.message) for x in said)
    assert layers.runs[0].error is None


def traces(sim, component=mp.Ez, point=(0.7, 0.3, 0)):
    found = []
    sim.run(lambda x: found.append(x.get_field_point(component, V(*point))), until=25)
    return np.array(found)


def cylindrical(more):
    layers = [mp.PML(0.5 + more)]
    sources = [mp.Source(mp.GaussianSource(0.6, fwidth=0.5), mp.Ez, V(0.5))]
    sim = mp.Simulation(V(2 + more, 0, 3 + 2 * more), 10, dimensions=mp.CYLINDRICAL, m=1, sources=sources, boundary_layers=layers)  # fmt: skip
    return traces(sim, point=(0.9, 0, 0.4))


def in_cell(more, layer=mp.PML, sources=GUIDE.sources, **options):
    layers = [mp.PML(0.5 + more, **SMOOTH) if more else layer(0.5)]
    return mp.Simulation(V(3, 2.6) + V(2, 2) * more, 10, sources=sources, boundary_layers=layers, **options)  # fmt: skip


def steady(more):
    sim = in_cell(more, sources=[source(mp.ContinuousSource(0.6))], force_complex_fields=True)
    sim.init_sim()
    sim.solve_cw(1e-5, 3000, 6)
    return sim.get_array(mp.Ez, center=V(), size=V(1.6, 1.2))


def spectrum(more):
    guide = mp.Block(V(3 + 2 * more, 0.3), material=mp.Medium(epsilon=6, chi3=0.05))
    sim = in_cell(more, geometry=[guide], symmetries=[mp.Mirror(mp.Y)])
    monitor = flux_line(sim)
    sim.run(until_after_sources=mp.stop_when_fields_decayed(15, mp.Ez, V(), 1))
    return np.array(mp.get_fluxes(monitor))


def reflectance(more, layer=None):
    def reflected(geometry, incident=None):
        sim = in_cell(more, layer or partial(mp.PML, R_asymptotic=1e-8), geometry=geometry)
        monitor = sim.add_flux(0.6, 0.2, 3, mp.FluxRegion(V(-0.2), V(0, 1)))
        if incident:
            sim.load_minus_flux_data(monitor, incident)
        sim.run(until=30)
        return sim.get_flux_data(monitor), np.array(mp.get_fluxes(monitor))

    rod = mp.Cylinder(0.2, center=V(0.5), material=mp.Medium(epsilon=2))
    return reflected([rod], reflected([])[0])[1]


def test_a_flux_less_its_normalization_run_has_no_predicted_error():
    with pytest.warns(rkfd.RkfdWarning, match="normalization"), rkfd.adapters.meep() as layers:
        reflectance(0, mp.PML)
    assert [run.error is None for run in layers.runs] == [False, True]


def far_field(more):
    sim = in_cell(more, partial(mp.PML, R_asymptotic=1e-8))
    faces = [(V(0.8), V(y=1.4)), (V(y=0.7), V(1.6))]
    box = [
        mp.Near2FarRegion(x.scale(way), size, weight=way) for x, size in faces for way in (1, -1)
    ]
    surface = sim.add_near2far(0.6, 0.1, 3, *box)
    sim.run(until=30)
    return np.array(
        [sim.get_farfield(surface, V(np.cos(x), np.sin(x)).scale(100)) for x in range(6)]
    )


def density_of_states(more):
    sim = in_cell(more, mp.Absorber)
    sim.run(mp.dft_ldos(0.6, 0.2, 3), until=30)
    return np.array(sim.ldos_data)


def transformed_field(more):
    sim = in_cell(more, epsilon_func=lambda point: 1 + (abs(point.y) < 0.25))
    fields = sim.add_dft_fields([mp.Ez], 0.6, 0, 1, center=V(), size=V(1.6, 1.2))
    sim.run(until=30)
    return sim.get_dft_array(fields, mp.Ez, 0)


def moving_source(more):
    sim, pulse = in_cell(more, sources=[]), mp.GaussianSource(0.6, fwidth=0.5)
    trace = []

    def move(sim):
        sim.change_sources([mp.Source(pulse, mp.Ez, V(0.02 * sim.meep_time() - 0.5))])
        trace.append(sim.get_field_point(mp.Ez, V(0.7, 0.3)))

    sim.run(move, until=25)
    return np.array(trace)


def restarted(more):
    saved, sim = in_cell(more), in_cell(more)
    saved.run(until=10)
    saved.dump("saved")
    sim.load("saved")
    return traces(sim)


@pytest.mark.parametrize(
    "script",
    [
        cylindrical,
        steady,
        spectrum,
        reflectance,
        far_field,
        density_of_states,
        transformed_field,
        moving_source,
        restarted,
    ],
)
def test_any_run_is_measured_by_what_it_records(script):
    with warnings.catch_warnings(action="ignore"), rkfd.adapters.meep(verify=True) as layers:
        found = script(0)
    assert layers.runs[-1].measured == pytest.approx(error(found, script(3)), rel=0.3)


def test_a_width_is_refused():
    with pytest.raises(rkfd.InputError, match="its thickness"):
        rkfd.adapters.meep(n=8)


def test_the_adjoint_solvers_gradient_is_that_of_an_unbounded_cell():
    adjoint = pytest.importorskip("meep.adjoint", reason="Meep's adjoint solver needs autograd")

    def gradient(case):
        weights = np.random.default_rng(0).uniform(size=36)
        grid = mp.MaterialGrid(V(6, 6), mp.air, GLASS, weights=weights.reshape(6, 6))
        shapes = [*case.geometry, mp.Block(V(0.8, 0.8), material=grid)]
        sim = replace(
            case, geometry=shapes, sources=[dipole("Ez", -0.9, 0, frequency=0.6, width=0.2)]
        ).simulation()
        port = adjoint.FourierFields(sim, mp.Volume(V(0.8), V(0, 0.4)), mp.Ez)
        design = adjoint.DesignRegion(grid, volume=mp.Volume(V(), V(0.8, 0.8)))
        problem = adjoint.OptimizationProblem(
            sim, lambda x: (abs(x) ** 2).sum(), [port], [design], [0.6], minimum_run_time=150, maximum_run_time=150
        )  # fmt: skip
        return problem([weights])[1]

    exact = gradient(replace(GUIDE, pixels=60))
    with rkfd.adapters.meep() as layers:
        found = gradient(GUIDE)
    assert [run.used for run in layers.runs] == ["fitted"]
    assert error(found, exact) < error(gradient(GUIDE), exact) / 10


def test_audit_changes_nothing_and_its_advice_holds(run, write):
    script = write("guide.py", f"{HEAD}np.save('fields', replace(case, pixels=15).fields())")
    done = run("audit", "--report", "r.json", script, text=True)
    (found,) = json.loads(Path("r.json").read_text())["runs"]
    own, exact = replace(GUIDE, pixels=15).fields(), truth_of(GUIDE)
    assert np.array_equal(np.load("fields.npy"), own)
    assert found["measured"] == pytest.approx(error(own, exact), rel=0.3)
    pixels = max(found["advice"]["widths"])
    thickness, move = re.search(r"`mp.PML\((.*)\)` .* moved in by ([\d./]+),", done.stderr).groups()
    assert (15 * Fraction(thickness), 15 * Fraction(move)) == (pixels, 15 - pixels)
    with rkfd.adapters.meep():
        thin = replace(GUIDE, pixels=pixels).fields()
    assert error(thin, exact) < error(own, exact)


def test_two_ranks_give_the_field_of_one(write):
    launcher = shutil.which("mpirun", path=Path(sys.executable).parent)
    if not (launcher and mp.with_mpi()):
        pytest.skip("this Meep is not built for MPI")
    script = write("guide.py", f"{HEAD}np.save(f'fields{{mp.my_rank()}}', case.fields())")
    command = [
        launcher,
        "-np",
        "2",
        sys.executable,
        "-m",
        "rkfd",
        "run",
        "-n",
        "9",
        "--verify",
        script,
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100, check=True)
    assert done.stderr.count("Meep: 1 run with a fitted PML") == 1
    assert "-n is not used" in done.stderr
    assert "measured error" in done.stderr
    with rkfd.adapters.meep():
        assert error(np.load("fields1.npy"), GUIDE.fields()) < 1e-12


@pytest.mark.parametrize(
    "seed", [100, *(pytest.param(x, marks=pytest.mark.thorough) for x in (101, 102))]
)
def test_random_runs_have_their_predicted_error(seed):
    case = random_case(seed)
    with rkfd.adapters.meep() as layers:
        found = case.fields()
    assert error(found, case.truth(60)) < 3 * layers.runs[0].error


@pytest.mark.thorough
def test_a_rings_mode_is_absorbed_better_by_8_fitted_pixels_than_by_20_of_meeps():
    shapes = [mp.Cylinder(2, material=mp.Medium(index=3.4)), mp.Cylinder(1)]
    ring = Case((8, 8), [dipole("Ez", 1.1, frequency=0.175, width=0.02)], shapes, 1100, 10, 8)
    with rkfd.adapters.meep():
        found = ring.fields(every=2.3)
    own, exact = replace(ring, pixels=20).fields(every=2.3), ring.truth(120, 0, every=2.3)
    assert error(found, exact) < error(own, exact) / 2


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["meep_guide", "meep_bend", "meep_ring"])
def test_the_tutorials_run_unchanged(name, run):
    run("run", "--report", "r.json", SCRIPTS / f"{name}.py", text=True)
    runs = json.loads(Path("r.json").read_text())["runs"]
    assert runs
    assert all(x["error"] <= x["own_error"] for x in runs if x["error"])
    # No PML absorbs the jump with which the guide's source starts, so a fit may gain nothing.
    assert name == "meep_guide" or all(x["used"] == "fitted" for x in runs)
