"""Meep inside its adapter, against Meep in a larger cell with a far thicker layer of its own."""

import gc
import json
import shutil
import subprocess
import sys
import weakref
from dataclasses import replace
from pathlib import Path

import meep_cells
import numpy as np
import pytest
from meep_cells import Case, dipole, error, random_case, slab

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


def graded(point):
    return mp.Medium(epsilon=2 + np.tanh(4 * np.clip(point.y, -0.6, 0.6)), D_conductivity=0.1)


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
    "a continuous source": {"sources": [source(mp.ContinuousSource(0.6))]},
    "a custom pulse": {"sources": [source(mp.CustomSource(lambda t: (t - 4) * np.exp(-((t - 4) ** 2)), 0, 8))]},
    "both polarizations": {"sources": [dipole(x, -0.5, 0, **PULSE) for x in ("Ez", "Ey")], "components": E},
    "out of the plane": {"components": E, "options": {"k_point": V(z=0.2)}},
    "one axis": {"size": (0, 0, 3), "geometry": [slab(GLASS, 99, 49.5, 2)], "sources": [dipole("Ex", 0, 0, -1, **PULSE)], "components": ("Ex",), "options": {"dimensions": 1}},
    "one axis, at an angle": {"size": (0, 0, 3), "geometry": [slab(GLASS, 99, 49.5, 2)], "sources": [dipole("Ex", 0, 0, -1, **PULSE)], "components": ("Ex",), "options": {"k_point": V(0.1)}},
    "a metal ground": {"geometry": [slab(mp.metal, 99, -50.1)]},
    "a plasma": {"geometry": [slab(DRUDE, 99, -50)], "sources": [dipole("Ey", 0, 0, **PULSE)], "components": E},
    "a function": {"geometry": [], "options": {"material_function": graded, "extra_materials": [graded(V())]}},
    "magnetic": {"geometry": [slab(mp.Medium(epsilon=2, mu=3), 0.4)], "options": {"Courant": 0.35}},
}  # fmt: skip


def test_a_run_has_its_predicted_and_its_measured_error_in_the_cell_that_it_had():
    exact, sim = GUIDE.truth(60), GUIDE.simulation()
    given = sim.cell_size, list(sim.boundary_layers)
    with rkfd.adapters.meep(verify=True) as layers:
        found = GUIDE.fields()
        sim.init_sim()
    run, again = layers.runs
    assert (run.used, run.widths, run.refitted, again.refitted) == ("fitted", [6] * 4, True, False)
    assert run.error / 6 < error(found, exact) < 2 * run.error < run.own_error / 30
    assert run.measured == pytest.approx(error(found, exact), rel=0.3)
    assert error(GUIDE.fields(), exact) == pytest.approx(run.own_error, rel=0.3)
    assert (sim.cell_size, sim.boundary_layers) == given
    alive = weakref.ref(sim)
    del sim
    gc.collect()
    assert alive() is None


@pytest.mark.parametrize("use", USES)
def test_the_error_is_true_as_people_use_meep(use):
    case = replace(GUIDE, **USES[use])
    with rkfd.adapters.meep() as layers:
        found = case.fields()
    (run,) = layers.runs
    has_cutoffs = (
        "k_point" in case.options
    )  # no layer absorbs there, so the truth is too far to echo
    true = error(found, case.truth(30, 230) if has_cutoffs else case.truth(60))
    assert run.used == "fitted"
    assert true < 2 * run.error


def test_the_layer_that_the_user_gave_is_what_is_judged():
    case = replace(GUIDE, pixels=7.3)
    layer = {"R_asymptotic": 1e-6, "mean_stretch": 1.5, "pml_profile": lambda u: u**3}
    with rkfd.adapters.meep() as layers:
        case.fields(**layer)
    own = error(case.fields(**layer), case.truth(60))
    assert layers.runs[0].own_error == pytest.approx(own, rel=0.4)


@pytest.mark.parametrize(
    ("cause", "change"),
    [
        ("cylindrical", {"dimensions": mp.CYLINDRICAL, "cell_size": V(2, 0, 2), "sources": [mp.Source(mp.GaussianSource(1, fwidth=1), mp.Er, V(0.5))]}),
        ("`Absorber`", {"boundary_layers": [mp.Absorber(0.4)]}),
        ("is anisotropic", {"default_material": mp.Medium(epsilon_diag=V(1, 2, 3))}),
        ("is nonlinear", {"default_material": mp.Medium(chi3=0.1)}),
        ("one end only", {"boundary_layers": [mp.PML(0.4, mp.X, mp.High)], "k_point": V()}),
        ("no PML", {"boundary_layers": []}),
    ],
)  # fmt: skip
def test_what_cannot_be_fitted_keeps_its_own_layer(cause, change):
    def field():
        given = {"cell_size": V(3, 2), "sources": GUIDE.sources, "boundary_layers": [mp.PML(0.4)]}
        (sim := mp.Simulation(resolution=10, **given | change)).run(until=12)
        return sim.get_array(mp.Ez)

    with pytest.warns(rkfd.RkfdWarning, match=cause), rkfd.adapters.meep() as layers:
        found = field()
    assert [(run.used, run.error) for run in layers.runs] == [("own", None)]
    assert np.array_equal(found, field())


def test_what_the_prediction_leaves_out_is_warned_of():
    def said(act, **change):
        sim = replace(GUIDE, **change).simulation()
        with pytest.warns(rkfd.RkfdWarning) as found, rkfd.adapters.meep():
            act(sim)
        return " ".join(str(x.message) for x in found)

    early = GUIDE.simulation()
    early.init_sim()
    assert "built before this block" in said(lambda _: early.run(until=1))
    assert "reaches into the PML" in said(mp.Simulation.init_sim, sources=[plane_wave])
    ending = [mp.Block(V(2.7, 0.5), material=GLASS)]
    assert "changes through the PML at left, right" in said(mp.Simulation.init_sim, geometry=ending)
    assert "`set_boundary`" in said(lambda sim: sim.set_boundary(mp.Low, mp.X, mp.Magnetic))
    assert "`set_materials`" in said(lambda sim: (sim.init_sim(), sim.set_materials(ending)))
    assert "changes from run to run" in said(lambda sim: sim.run_k_points(5, [V(0.1), V(0.2)]))


def test_a_run_is_judged_again_when_it_goes_on_or_gets_other_sources():
    sim = GUIDE.simulation()
    with rkfd.adapters.meep() as layers:
        sim.run(until=10)
        (run,), told = layers.runs, layers.runs[0].duration
        sim.run(until=3 * told)
        assert layers.runs == [run]
        assert run.duration >= sim.meep_time() > told > 20
        other = replace(
            GUIDE, sources=[dipole("Ez", 0.9, 0.6, frequency=0.15, width=0.4)], duration=50
        )
        sim.restart_fields()
        sim.change_sources(other.sources)
        sim.run(until=50)
    second = layers.runs[1]
    assert second.result is run.result
    assert second.error > 2 * run.error


def test_a_pulse_that_draws_random_numbers_still_gets_them():
    noise = mp.CustomSource(lambda t: np.random.normal(), 0, 5)
    np.random.seed(0)
    with rkfd.adapters.meep():
        replace(GUIDE, sources=[source(noise)]).simulation().init_sim()
    assert np.random.normal() == np.random.RandomState(0).normal()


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
    assert [run.used for run in layers.runs] == ["fitted"] * 2
    assert error(found, exact) < error(gradient(GUIDE), exact) / 10


def test_audit_changes_nothing_and_tells_the_thickness_that_would_do(run, write):
    script = write("guide.py", f"{HEAD}np.save('fields', replace(case, pixels=15).fields())")
    done = run("audit", "--report", "r.json", script, text=True)
    (found,) = json.loads(Path("r.json").read_text())["runs"]
    assert np.array_equal(np.load("fields.npy"), replace(GUIDE, pixels=15).fields())
    assert found["thickness_needed"] == pytest.approx(np.array(found["cells_needed"]) / 15)
    assert f"mp.PML({max(found['thickness_needed']):.6g})" in done.stderr
    assert f"up to t = {found['duration']:.4g}" in done.stderr
    with rkfd.adapters.meep():
        thin = replace(GUIDE, pixels=max(found["cells_needed"])).fields()
    assert error(thin, GUIDE.truth(60)) < 2 * found["own_error"]


def test_two_ranks_give_the_field_of_one(write):
    launcher = shutil.which("mpirun", path=Path(sys.executable).parent)
    if not (launcher and mp.with_mpi()):
        pytest.skip("this Meep is not built for MPI")
    script = write("guide.py", f"{HEAD}np.save(f'fields{{mp.my_rank()}}', case.fields())")
    command = [launcher, "-np", "2", sys.executable, "-m", "rkfd", "run", "-n", "9", script]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100, check=True)
    assert done.stderr.count("Meep: 1 run with fitted layers") == 1
    assert "-n is not used" in done.stderr
    with rkfd.adapters.meep():
        assert error(np.load("fields1.npy"), GUIDE.fields()) < 1e-12


@pytest.mark.parametrize(
    "seed", [100, *(pytest.param(x, marks=pytest.mark.thorough) for x in (101, 102))]
)
def test_random_runs_have_their_predicted_error(seed):
    case = random_case(seed)
    with rkfd.adapters.meep() as layers:
        found = case.fields()
    assert error(found, case.truth(60)) < 2 * layers.runs[0].error


@pytest.mark.thorough
def test_the_jump_at_a_pulses_start_does_not_draw_the_fit_from_a_rings_mode():
    shapes = [mp.Cylinder(2, material=mp.Medium(index=3.4)), mp.Cylinder(1)]
    ring = Case((8, 8), [dipole("Ez", 1.1, frequency=0.175, width=0.02)], shapes, 1100, 10, 8)
    with rkfd.adapters.meep():
        found = ring.fields(every=2.3)
    own, exact = replace(ring, pixels=20).fields(every=2.3), ring.truth(120, 0, every=2.3)
    assert error(found, exact) < error(own, exact) / 3


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["meep_guide", "meep_bend", "meep_ring"])
def test_the_tutorials_run_unchanged(name, run):
    run("run", "--report", "r.json", SCRIPTS / f"{name}.py", text=True)
    runs = json.loads(Path("r.json").read_text())["runs"]
    assert runs
    assert all(x["used"] == "fitted" and x["error"] < x["own_error"] for x in runs)
