"""Devito's acoustic solver inside its adapter, against the same solver on a model too large to echo."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import peers
import pytest
from devito_shots import Shot, error, line, random_shot, two_layers

import rkfd

devito = pytest.importorskip("devito", reason=peers.REASON)
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::rkfd.RkfdWarning")]
SHAPE = 30, 24
SHOT = Shot(two_layers(SHAPE), [[4.5, 3]], line(SHAPE), 300, nbl=5, fs=True)
SCRIPTS = Path(__file__).parents[1] / "tutorials"


@pytest.fixture(scope="module")
def solver():
    return SHOT.solver()


@pytest.fixture(scope="module")
def layers():
    return rkfd.adapters.devito()


def field(solver, name="u", **options):
    grid, order = solver.model.grid, solver.space_order
    return devito.TimeFunction(name=name, grid=grid, time_order=2, space_order=order, **options)


def test_a_shot_has_its_predicted_error_and_leaves_the_solver_as_it_was(solver, layers):
    exact, own = SHOT.truth(), np.array(solver.forward()[0].data)
    with layers:
        first, second = (np.array(solver.forward()[0].data) for _ in range(2))
    run = layers.runs[-1]
    assert (run.used, run.widths, run.refitted) == ("fitted", [0, 5, 5, 5], False)
    assert run.error / 6 < error(first, exact) < 2 * run.error < run.own_error / 100
    assert 0.4 < error(own, exact) / run.own_error < 2.5
    assert np.array_equal(first, second)
    assert np.array_equal(solver.forward()[0].data, own)


def test_a_saved_field_without_a_free_surface_has_the_same_traces():
    solver = replace(SHOT, fs=False, nbl=3, order=2).solver()
    with rkfd.adapters.devito():
        saved, plain = (solver.forward(save=save)[0].data for save in (True, None))
    assert error(saved, plain) < 1e-12


def test_a_run_in_segments_equals_the_whole_and_may_be_interrupted_by_another(solver, layers):
    u, rec = field(solver), solver.geometry.rec
    with layers:
        solver.forward(u=u, rec=rec, time_M=60)
        whole = solver.forward()[0]
        solver.forward(u=u, rec=rec, time_m=61)
    assert np.array_equal(rec.data, whole.data)


def test_the_adjoints_are_exact_in_the_layers_too(solver, layers):
    random, src = np.random.default_rng(0), solver.geometry.src
    dm = random.normal(size=solver.model.grid.shape)
    dm[:, 0] = 0
    with layers, pytest.warns(rkfd.RkfdWarning, match="higher frequencies"):  # from the rough dm
        rec, u, _ = solver.forward(save=True)
        back = solver.adjoint(rec)[0]
        born = solver.jacobian(dm)[0]
        image = solver.jacobian_adjoint(born, u)[0]
        again = solver.gradient(born, None, checkpointing=True)[0]
    assert {run.result for run in layers.runs[-5:]} == {layers.runs[-1].result}
    assert np.vdot(back.data, src.data) == pytest.approx(np.sum(rec.data**2), rel=1e-11)
    assert np.vdot(image.data, dm) == pytest.approx(np.sum(born.data**2), rel=1e-11)
    assert error(again.data, image.data) < 1e-11


def test_the_gradient_is_that_of_finite_differences(solver, layers):
    model, inner = solver.model, np.s_[6:-6, 1:-6]
    dm = np.zeros(model.grid.shape)
    dm[inner] = np.random.default_rng(1).normal(size=dm[inner].shape)
    vp = devito.Function(name="vp", grid=model.grid, space_order=4)

    def misfit(step):
        vp.data[:] = (model.vp.data**-2.0 + step * dm) ** -0.5
        return np.sum(np.square(solver.forward(vp=vp)[0].data)) / 2

    with layers:
        rec, u, _ = solver.forward(save=True)
        gradient = solver.jacobian_adjoint(rec, u)[0]
        slope = (misfit(1e-6) - misfit(-1e-6)) / 2e-6
    assert np.vdot(gradient.data, dm) == pytest.approx(slope, rel=1e-7)


def test_what_cannot_be_fitted_keeps_its_sponge(solver):
    outside = solver.forward(save=True)
    started, lossy = (
        field(solver),
        devito.Function(name="damp", grid=solver.model.grid, space_order=4),
    )
    started.data[:, 10, 10], lossy.data[:] = 1, 1e-3
    calls = {
        "not made inside": [
            lambda: solver.forward(u=started),
            lambda: solver.jacobian_adjoint(*outside[:2]),
        ],
        "`damp` is not 0": [lambda: solver.forward(damp=lossy)],
        "kernel is OT4": [lambda: replace(SHOT, fs=False).solver(kernel="OT4").forward()],
    }
    for cause, call in ((cause, x) for cause, some in calls.items() for x in some):
        with pytest.warns(rkfd.RkfdWarning, match=cause), rkfd.adapters.devito() as adapter:
            call()
        assert (adapter.runs[0].used, adapter.runs[0].error) == ("own", None)


def test_another_solver_keeps_its_sponge(monkeypatch):
    from examples.seismic.elastic import ElasticWaveSolver

    monkeypatch.setattr(ElasticWaveSolver, "forward", lambda solver: "ran")
    elastic = ElasticWaveSolver.__new__(ElasticWaveSolver)
    elastic.model = SHOT.solver().model
    with pytest.warns(rkfd.RkfdWarning, match="not ElasticWaveSolver"), rkfd.adapters.devito():
        assert elastic.forward() == "ran"


def test_what_the_prediction_leaves_out_is_warned_of(solver, layers):
    vp, rec = devito.Function(name="vp", grid=solver.model.grid, space_order=4), solver.geometry.rec
    vp.data[:] = solver.model.vp.data
    vp.data[:3] *= 0.9
    rec.coordinates.data[0, 0] = -15
    with pytest.warns(rkfd.RkfdWarning) as said, layers:
        solver.forward(vp=vp, rec=rec)
    assert ["receiver lies in the layer" in str(x.message) for x in said] == [True, False]
    assert "changes through the layers" in str(said[1].message)


@pytest.mark.thorough
def test_audit_changes_nothing_and_measures_the_sponge(run, write):
    script = f"""
import sys
sys.path.insert(0, {str(Path(peers.__file__).parent)!r})
from devito_shots import *
np.save("traces", Shot(two_layers({SHAPE}), [[4.5, 3]], line({SHAPE}), 300, nbl=5, fs=True).traces())
"""
    done = run("audit", "--verify", "--report", "r.json", write("shot.py", script), text=True)
    (found,) = json.loads(Path("r.json").read_text())["runs"]
    assert "Devito: 1 run with its own layer" in done.stderr
    assert np.array_equal(np.load("traces.npy"), SHOT.traces())
    assert found["measured"] == pytest.approx(error(np.load("traces.npy"), SHOT.truth()), rel=0.02)


def test_the_manuals_own_equations_have_their_predicted_error_and_can_run_again():
    page = (Path(__file__).parents[2] / "docs/devito.md").read_text(encoding="utf-8")
    recipe = (
        page.rpartition("```python")[2]
        .partition("```")[0]
        .replace("Operator([", "(op := Operator([")
    )
    exec(recipe.replace(" + sparse)", " + sparse))"), names := {"rkfd": rkfd})
    layer, rec, first = names["layer"], names["rec"], np.array(names["rec"].data)
    shot = Shot(two_layers((52, 42)), [[25, 10]], [[40, 10]], 398, dt=2.0, delay=1.5)
    assert error(first[:-1], shot.truth()[:-1]) < 2 * layer.result.errors["field"] < 1e-3
    names["u"].data[:] = 0
    layer.clear()
    names["op"].apply(dt=2.0)
    assert np.array_equal(rec.data, first)
    with pytest.raises(rkfd.InputError, match="space_order=8"):
        layer.equations(devito.TimeFunction(name="w", grid=rec.grid, time_order=2, space_order=8))


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(100, 105))
def test_random_shots_have_their_predicted_and_their_measured_error(seed):
    shot = random_shot(seed)
    with rkfd.adapters.devito(verify=shot.vp.ndim == 2) as adapter:
        found = shot.traces()
    true, (run,) = error(found, shot.truth()), adapter.runs
    assert true < 2 * run.error
    assert run.measured is None or run.measured == pytest.approx(true, rel=0.1)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["devito_modelling", "devito_migration", "devito_inversion"])
def test_the_tutorials_run_unchanged(name, run):
    run("run", "--report", "r.json", SCRIPTS / f"{name}.py", text=True)
    runs = json.loads(Path("r.json").read_text())["runs"]
    assert runs
    assert all(x["used"] == "fitted" and x["error"] < x["own_error"] / 100 for x in runs)
