"""Devito's seismic solvers inside the adapter, against the same solvers on a padded model."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import peers
import pytest
from devito_shots import Shot, error, line, random_shot, traces_of, two_layers

import rkfd

devito = pytest.importorskip("devito", reason=peers.REASON)
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::rkfd.RkfdWarning")]
thorough = pytest.mark.thorough
SHAPE = 30, 24
SHOT = Shot(two_layers(SHAPE), [[4.5, 3]], line(SHAPE), 300, nbl=9, fs=True)
SMOOTH = Shot(two_layers(SHAPE), [[9.5, 4]], line(SHAPE), 800, 0.008, nbl=40, delay=1.5, dt=1.5)
SCRIPTS = Path(__file__).parents[1] / "tutorials"


@pytest.fixture(scope="module")
def solver():
    return SHOT.solver()


@pytest.fixture(scope="module")
def exact():
    return SHOT.truth()


@pytest.fixture(scope="module")
def layers():
    return rkfd.adapters.devito(n=5)


def field(solver, name="u", **options):
    grid, order = solver.model.grid, solver.space_order
    return devito.TimeFunction(name=name, grid=grid, time_order=2, space_order=order, **options)


def function(solver, name, values):
    copy = devito.Function(name=name, grid=solver.model.grid, space_order=solver.space_order)
    copy.data[:] = values
    return copy


def viscoacoustic(kernel, time_order, **changes):
    options = {"kernel": kernel, "time_order": time_order}
    return replace(SMOOTH, kind="viscoacoustic", options=options, **changes)


def test_a_shot_has_its_predicted_error_and_leaves_the_solver_as_it_was(solver, exact, layers):
    own = traces_of(solver.forward())
    with layers:
        first, (rec, u, _) = traces_of(solver.forward()), solver.forward()
    run = layers.runs[-1]
    assert (run.used, run.widths, run.refitted) == ("fitted", [0, 5, 5, 5], False)
    assert run.error / 10 < error(first, exact) < 3 * run.error < error(own, exact) / 10
    assert 1 / 3 < error(own, exact) / run.own_error < 3
    assert np.array_equal(first[0], rec.data)
    assert u.shape[1:] == (48, 33)
    assert np.argwhere(u.data[0])[[0, -1]].tolist() == [[4, 1], [43, 28]]
    assert np.array_equal(traces_of(solver.forward()), own)


def test_tol_takes_the_cells_that_it_needs_and_n_at_most_nbl(solver, exact):
    with rkfd.adapters.devito(tol=1e-2) as loose:
        assert error(traces_of(solver.forward()), exact) < 1e-2
    with rkfd.adapters.devito(n=30) as wide:
        assert error(traces_of(solver.forward()), exact) < 3 * wide.runs[0].error
    assert max(loose.runs[0].widths) < 7
    assert wide.runs[0].widths == [0, 9, 9, 9]


def test_a_run_in_segments_equals_the_whole_inside_the_block_or_after_it(solver, layers):
    u, copy, rec = field(solver), field(solver), solver.geometry.rec
    with layers:
        solver.forward(u=u, rec=rec, time_M=40)
        whole = solver.forward()[0]
        solver.forward(u=u, rec=rec, time_m=41, time_M=60)
        copy.data[:] = u.data
        solver.forward(u=copy, rec=rec, time_m=61, time_M=80)
    solver.forward(u=copy, rec=rec, time_m=81)
    assert np.array_equal(rec.data, whole.data)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        pytest.param({"kind": "elastic"}, marks=thorough),
        pytest.param({"kind": "viscoacoustic"}, marks=thorough),
    ],
)
def test_a_saved_field_that_is_used_again_has_the_same_traces(changes):
    solver = replace(SHOT, fs=False, order=2, peak=0.008, **changes).solver()
    used = {"u": solver.forward(save=True)[1]} if not changes else {}
    with rkfd.adapters.devito(n=4):
        saved, plain = solver.forward(save=True, **used)[0], solver.forward()[0]
    assert error(saved.data, plain.data) < 1e-12


def test_the_adjoints_are_exact_in_the_layers_too_and_after_the_block(solver, layers):
    dm = np.random.default_rng(0).normal(size=solver.model.grid.shape)
    dm[:, 0] = 0
    with layers:
        rec, u, _ = solver.forward(save=True)
        born = solver.jacobian(dm)[0]
        again = solver.gradient(born, None, checkpointing=True)[0]
    back, image = solver.adjoint(rec)[0], solver.jacobian_adjoint(born, u)[0]
    assert [run.result for run in layers.runs[-3:]] == 3 * [layers.runs[-3].result]
    src = solver.geometry.src
    assert np.vdot(back.data, src.data) == pytest.approx(np.sum(rec.data**2), rel=1e-11)
    assert np.vdot(image.data, dm) == pytest.approx(np.sum(born.data**2), rel=1e-11)
    assert error(again.data, image.data) < 1e-11


def test_an_adjoint_keeps_the_sponge_of_its_forward_run(solver, layers):
    rec = solver.forward()[0]
    with pytest.warns(rkfd.RkfdWarning, match="forward run had the sponge"), layers:
        back = solver.adjoint(rec)[0]
    energy = np.sum(rec.data**2)
    assert np.vdot(back.data, solver.geometry.src.data) == pytest.approx(energy, rel=1e-11)


def test_an_adjoint_of_noise_is_exact_and_has_no_figure(solver, layers):
    noise = solver.geometry.rec
    noise.data[:] = np.random.default_rng(2).normal(size=noise.shape)
    with pytest.warns(rkfd.RkfdWarning, match="higher frequencies"), layers:
        rec, back = solver.forward()[0], solver.adjoint(noise)[0]
    assert (layers.runs[-1].used, layers.runs[-1].error) == ("fitted", None)
    product = np.vdot(rec.data, noise.data)
    assert np.vdot(back.data, solver.geometry.src.data) == pytest.approx(product, rel=1e-10)


def test_the_gradient_is_that_of_finite_differences_where_vp_changes_in_the_padding(solver):
    model = solver.model
    dm = np.random.default_rng(1).normal(size=model.grid.shape)
    dm[:, 0] = 0

    def misfit(step):
        vp = function(solver, "vp", (model.vp.data**-2.0 + step * dm) ** -0.5)
        return np.sum(np.square(solver.forward(vp=vp)[0].data)) / 2

    with rkfd.adapters.devito(n=5) as layers:
        rec, u, _ = solver.forward(save=True)
        gradient = solver.jacobian_adjoint(rec, u)[0]
        slope = (misfit(1e-6) - misfit(-1e-6)) / 2e-6
        with pytest.warns(rkfd.RkfdWarning, match="changes through the absorbing cells"):
            misfit(1e-2)
    assert np.vdot(gradient.data, dm) == pytest.approx(slope, rel=1e-7)
    assert (layers.runs[-1].used, layers.runs[-1].error) == ("fitted", None)


def unsupported_arguments(solver):
    damp, started, outside = solver.model.damp.data, field(solver), solver.geometry.rec
    reflecting = np.array(damp)
    reflecting[:9] = reflecting[10]
    started.data[:, 10, 10], outside.coordinates.data[0, 0] = 1, -15
    yield "not made inside", {"u": started}
    yield "`rec` lies in the absorbing cells", {"rec": outside}
    yield "what its argument `x_m` does", {"x_m": 3}
    for values in (reflecting, 1.1 * damp, damp + 1e-3):
        yield "`damp` is not the one", {"damp": function(solver, "damp", values)}


def test_what_is_not_supported_runs_as_without_rkfd_and_has_no_figure(solver):
    pairs = zip(unsupported_arguments(solver), unsupported_arguments(solver), strict=True)
    for (cause, arguments), (_, again) in pairs:
        with pytest.warns(rkfd.RkfdWarning, match=cause), rkfd.adapters.devito() as adapter:
            traces = traces_of(solver.forward(**arguments))
        assert (adapter.runs[0].used, adapter.runs[0].error) == ("own", None)
        assert np.array_equal(traces, traces_of(solver.forward(**again)))


def test_a_run_that_blows_up_has_no_figure(solver):
    with pytest.warns(rkfd.RkfdWarning, match="blew up"), rkfd.adapters.devito(n=5) as adapter:
        solver.forward(vp=function(solver, "vp", 100.0))
    assert adapter.runs[0].error is None


def test_verify_measures_the_pml_and_an_edited_sponge(solver, exact):
    with rkfd.adapters.devito(n=5, verify=True) as fitted:
        true = error(traces_of(solver.forward()), exact)
    assert fitted.runs[0].measured == pytest.approx(true, rel=0.2)
    weak = function(solver, "damp", 0.5 * solver.model.damp.data)
    with pytest.warns(rkfd.RkfdWarning), rkfd.adapters.devito(verify=True) as own:
        true = error(traces_of(solver.forward(damp=weak)), exact)
    assert own.runs[0].measured == pytest.approx(true, rel=0.02)


@pytest.mark.parametrize(
    ("shot", "cause"),
    [
        pytest.param(replace(SHOT, fs=False, kind="tti"), "tilted medium", marks=thorough),
        pytest.param(replace(SHOT, fs=False, kind="self_adjoint", dt=1), "atten", marks=thorough),
        pytest.param(
            replace(SHOT, fs=False, dt=1, options={"kernel": "OT4"}), "OT4", marks=thorough
        ),
    ],
)
def test_other_solvers_keep_their_sponge_and_are_measured(shot, cause):
    with pytest.warns(rkfd.RkfdWarning, match=cause), rkfd.adapters.devito(verify=True) as adapter:
        traces = shot.traces()
    assert np.array_equal(traces, shot.traces())
    assert adapter.runs[0].measured == pytest.approx(error(traces, shot.truth()), rel=0.05)


STAGGERED = {
    "elastic": replace(SMOOTH, kind="elastic", peak=0.005, duration=1200),
    "sls-1": viscoacoustic("sls", 1),
    "maxwell-2": viscoacoustic("maxwell", 2),
}
FURTHER = {
    "acoustic": SMOOTH,
    "sinc": replace(SMOOTH, interpolation="sinc", order=8),
    "single": replace(SMOOTH, dtype=np.float32),
    "elastic-wall": replace(STAGGERED["elastic"], fs=True),
    "viscoelastic": replace(STAGGERED["elastic"], kind="viscoelastic"),
    "sls-2": viscoacoustic("sls", 2, order=8),
    "kv-1": viscoacoustic("kv", 1, order=2),
    "kv-2": viscoacoustic("kv", 2, fs=True),
    "maxwell-1": viscoacoustic("maxwell", 1, fs=True),
}


@pytest.mark.parametrize(
    "name", [*STAGGERED, *(pytest.param(name, marks=thorough) for name in FURTHER)]
)
def test_each_solver_has_its_predicted_error_and_an_exact_adjoint(name):
    shot = (STAGGERED | FURTHER)[name]
    solver = shot.solver()
    with rkfd.adapters.devito(n=12) as adapter:
        returned = solver.forward()
    (run,) = adapter.runs
    assert run.used == "fitted"
    assert error(traces_of(returned), shot.truth()) < min(3 * run.error, 2e-5)
    if hasattr(solver, "adjoint"):
        product = np.vdot(solver.adjoint(returned[0])[0].data, solver.geometry.src.data)
        rounding = 1e-11 if shot.dtype is np.float64 else 1e-4
        assert product == pytest.approx(np.sum(returned[0].data ** 2), rel=rounding)


@thorough
@pytest.mark.parametrize("kind", ["acoustic", "elastic", "viscoacoustic"])
def test_a_shot_in_3d_has_its_predicted_error(kind):
    shape = 14, 12, 16
    shot = Shot(two_layers(shape), [[5, 6, 3]], line(shape, every=2), 330, 0.01, kind=kind, dt=1.2)
    with rkfd.adapters.devito() as adapter:
        traces = shot.traces()
    assert error(traces, shot.truth()) < 3 * adapter.runs[0].error < error(shot.traces(), traces)


@thorough
@pytest.mark.parametrize("time_order", [1, 2])
def test_the_viscoacoustic_gradient_is_as_exact_as_with_the_sponge(time_order):
    solver = viscoacoustic("sls", time_order, nbl=6, duration=400).solver()
    dm = np.random.default_rng(0).normal(size=solver.model.grid.shape)
    with rkfd.adapters.devito():
        born = solver.jacobian(dm)[0]
        image = solver.jacobian_adjoint(born, solver.forward(save=True)[1])[0]
        again = solver.jacobian_adjoint(born, None, checkpointing=True)[0]
    assert np.vdot(image.data, dm) == pytest.approx(np.sum(born.data**2), rel=1e-10)
    assert error(again.data, image.data) < 1e-10


@thorough
def test_a_solver_that_had_a_pml_can_be_pickled(layers):
    import cloudpickle

    solver = SHOT.solver()
    with layers:
        solver.forward()
    assert np.array_equal(
        traces_of(pickle.loads(cloudpickle.dumps(solver)).forward()), SHOT.traces()
    )


@thorough
def test_air_over_water_has_its_predicted_error():
    vp = np.repeat([0.34, 1.5, 2.2], [3, 15, 14]) * np.ones((50, 1))
    shot = Shot(vp, [[20, 6]], line(vp.shape, 5), 450, 0.01, h=4.0, nbl=10, delay=1.5)
    with rkfd.adapters.devito() as adapter:
        traces = shot.traces()
    assert error(traces, shot.truth()) < 3 * adapter.runs[0].error < 0.1


@thorough
def test_audit_changes_nothing_and_measures_the_sponge_of_a_model_with_a_reflecting_side(
    run, write
):
    script = f"""
import sys
sys.path.insert(0, {str(Path(peers.__file__).parent)!r})
from devito_shots import *
shot = Shot(two_layers({SHAPE}), [[4.5, 3]], line({SHAPE}), 300, nbl=7)
solver = shot.solver()
solver.model.damp.data[:, :7] = solver.model.damp.data[:, 8:9]
np.save("traces", traces_of(solver.forward()))
"""
    run("audit", "--report", "r.json", write("shot.py", script), text=True)
    (reported,) = json.loads(Path("r.json").read_text())["runs"]
    # Without a sponge, the row above the grid is 0: a free surface 8 cells above the model.
    vp = np.pad(two_layers(SHAPE), ((0, 0), (8, 0)), "edge")
    true = error(
        np.load("traces.npy"), Shot(vp, [[4.5, 11]], line(SHAPE, 10), 300, fs=True).truth()
    )
    assert reported["widths"] == [0, 7, 7, 7]
    assert reported["measured"] == pytest.approx(true, rel=0.05)


@thorough
@pytest.mark.parametrize("seed", range(100, 105))
def test_random_shots_have_their_predicted_and_their_measured_error(seed):
    shot = random_shot(seed)
    with rkfd.adapters.devito(verify=shot.vp.ndim == 2) as adapter:
        traces = shot.traces()
    true, (run,) = error(traces, shot.truth()), adapter.runs
    assert true < 3 * run.error
    assert run.measured is None or run.measured == pytest.approx(true, rel=0.3)


@thorough
@pytest.mark.parametrize("name", ["devito_modelling", "devito_migration", "devito_inversion"])
def test_the_tutorials_run_unchanged(name, run):
    run("run", "--report", "r.json", SCRIPTS / f"{name}.py", text=True)
    runs = json.loads(Path("r.json").read_text())["runs"]
    assert {x["used"] for x in runs} == {"fitted"}
    assert runs[0]["error"] < runs[0]["own_error"] / 100
