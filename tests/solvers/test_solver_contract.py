"""Every solver, with each of its equations, against a truth that shares no code with the package:
the solver itself, or for the user's own code the stepper that is written from the manual."""

import os
import pickle
from dataclasses import replace

import leapfrog
import meep_cells
import numpy as np
import peers
import pytest
import shots
import steppers
from devito_shots import Shot
from devito_shots import error as devito_error

import rkfd
from rkfd.solvers.known import SOLVERS

ROCK = np.where(np.arange(16) < 7, 1700.0, 2300)[:, None] + 4.0 * np.arange(20)
SEISMIC = {"h": 10, "time": {"step": 0.0014, "duration": 0.42, "source": {"ricker": 10}}, "n": 6}
CUBE = SEISMIC | {"time": {"step": 0.0014, "duration": 0.21, "source": {"ricker": 15}}, "n": 5}
CONFIGS = {
    ("sound", "", 2): SEISMIC | {"box": {"velocity": ROCK}, "stencil": {"order": 4}},
    ("sound", "", 3): CUBE | {"box": {"velocity": np.repeat(ROCK[2:11, None, :10], 8, axis=1)}},
    ("solid", "", 2): SEISMIC | {"box": {"velocity": ROCK, "shear_velocity": ROCK / 1.7}},
    ("solid", "", 3): CUBE
    | {"box": {"velocity": 2300.0 + np.zeros((8, 8, 9)), "shear_velocity": 1400}, "n": 4},
    ("sound", "anisotropic", 2): SEISMIC
    | {"box": {"velocity": ROCK, "epsilon": 0.1, "delta": 0.1}},
    ("sound", "anisotropic", 3): CUBE
    | {"box": {"velocity": 1900.0 + np.zeros((8, 8, 9)), "epsilon": 0.1, "delta": 0.1}, "n": 4},
    ("light", "te", 2): peers.ground((21, 27), duration=1.6e-9) | {"n": 6},
    ("light", "tm", 2): peers.ground((21, 27), duration=1.6e-9) | {"n": 6, "polarization": "tm"},
    ("light", "vector", 3): peers.ground((9, 9, 11), duration=1.6e-9) | {"n": 6},
}
# In these small boxes the prediction is known to be about twelve times too large.
OVERSTATED = ("light", "vector", 3), ("sound", "anisotropic", 3)


def variant(equation):
    return equation.polarization or "anisotropic" * (not equation.has_forces)


def in_own_code(result, config):
    shots = leapfrog.corners(config)
    if leapfrog.equation_of(config) == "maxwell":  # a level dipole deep in the ground is the worst
        shots = [*shots[::2], *([leapfrog.shape_of(config)[0] - 3, 2, 2, way] for way in (1, 2))]
    return leapfrog.errors(config, shots, steppers.exported(result))


def in_deepwave(result, config):
    pytest.importorskip("torch", reason=peers.REASON).set_num_threads(1)
    pytest.importorskip("deepwave", reason=peers.REASON)
    config = {"stencil": {"order": 2}} | config
    if "epsilon" in (box := config["box"]):
        nodes = np.argwhere(np.ones(np.subtract(box["velocity"].shape, 4))) + 2
        given = (
            "acoustic_vti",
            shots.models("acoustic_vti", box["velocity"], 0.1, 0.1),
            nodes[:1],
            nodes,
        )
        time = config["time"]
        options = {
            "peak": time["source"]["ricker"],
            "step": time["step"],
            "steps": round(time["duration"] / time["step"]),
            "accuracy": 2,
        }
        with rkfd.adapters.deepwave(result):
            found = shots.deepwave_shot(*given, pml_width=result.widths, **options)
        return shots.deepwave_error(found, *given, **options)
    nodes = [shot[: len(leapfrog.shape_of(config))] for shot in leapfrog.corners(config)]
    nodes = nodes[:: len(nodes) // 2][: 4 - len(nodes[0])]
    return peers.errors(
        peers.deepwave_fitted(result, config, nodes), peers.deepwave_truth(config, nodes)
    )


def in_gprmax(result, config):
    pytest.importorskip("gprMax", reason=peers.REASON)
    shape = leapfrog.shape_of(config)
    node = [2] * (len(shape) - 1) + [shape[0] - 4]
    with rkfd.adapters.gprmax(result):
        found = peers.gprmax_run(config, node, result.n, every=1)
    # A domain that does not echo is dear in 3-D, and a thick layer is as good.
    cells, pad = (8, 90) if len(shape) == 2 else (16, 4)
    return peers.errors(found, peers.gprmax_run(config, node, cells, pad, every=1))


def in_devito(result, config):
    pytest.importorskip("devito", reason=peers.REASON)
    vp, time = config["box"]["velocity"].T / 1000, config["time"]
    inner = np.argwhere(np.ones(np.subtract(vp.shape, 4))) + 2
    given = 1000 * time["duration"], time["source"]["ricker"] / 1000
    order = config.get("stencil", {"order": 2})["order"]
    shot = Shot(vp, inner[:1], inner, *given, order=order, nbl=result.n, dt=1000 * time["step"])
    if config["solver"] != "devito":
        shot = replace(shot, kind="viscoacoustic", q=1e6)
    with rkfd.adapters.devito(result):
        found = shot.traces()
    return np.array(devito_error(found, shot.truth()))


def in_meep(result, config):
    """Its unit of length is ten cells."""
    mp = pytest.importorskip("meep", reason=meep_cells.REASON)
    shape, time = config["box"]["permittivity"].shape, config["time"]
    size, unit = (np.array(shape[::-1]) - 1) / 10, 10 * config["h"] / peers.LIGHT
    top = size[-1] / 2 - (shape[0] // 2 - 0.5) / 10
    ground = meep_cells.slab(mp.Medium(epsilon=5), 100, top - 50, len(shape) - 1)

    def ricker(t):
        late = (np.pi * (time["source"]["ricker"] * unit * t - 1.5)) ** 2
        return (1 - 2 * late) * np.exp(-late)

    is_normal = len(shape) == 2 and config.get("polarization") != "tm"
    found = []
    for way in (-1, 1)[: 4 - len(shape)]:  # the corner in the ground is the worst
        place = mp.Vector3(*way * (size / 2 - 0.2))
        case = meep_cells.Case(
            tuple(size),
            [mp.Source(mp.CustomSource(ricker), mp.Ez if is_normal else mp.Ex, place)],
            [ground],
            time["duration"] / unit,
            10,
            result.n,
            components=("Ez",) if is_normal else ("Ex", "Ey", "Ez"),
            options={"Courant": 10 * time["step"] / unit},
        )
        with rkfd.adapters.meep(result):
            fields = case.fields()
        found.append(meep_cells.error(fields, case.truth(*((60, 20), (18, 2))[len(shape) - 2])))
    return np.array(found)


TRUTHS = {
    "devito": in_devito,
    "devito-staggered": in_own_code,
    "devito-variable-density": in_devito,
    "meep": in_meep,
    "cpml": in_own_code,
    "deepwave": in_deepwave,
    "deepwave-scalar": in_deepwave,
    "gprmax": in_gprmax,
}


def marks_of(name, equation, axes):
    """Only the quickest rows are among the quick tests. CI runs them all."""
    holds = {
        "slow": name != "cpml" or axes == 3 or equation.has_backward_waves,
        "meep": name == "meep",
    }
    return [getattr(pytest.mark, mark) for mark, is_so in holds.items() if is_so]


ROWS = [
    pytest.param(
        name,
        (equation.name, variant(equation), axes),
        id=f"{name}-{equation.name}{variant(equation)}-{axes}",
        marks=marks_of(name, equation, axes),
    )
    for name, solver in SOLVERS.items()
    for equation in solver.equations
    for axes in equation.dimensions
]


@pytest.mark.parametrize(("solver", "row"), ROWS)
def test_the_error_is_true_and_the_result_is_kept_whole(solver, row, monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ.copy())  # gprMax sets OpenMP's variables
    config = CONFIGS[row] | {"solver": solver}
    if solver == "devito-staggered":  # whose Ricker wavelet starts earlier than the stepper's
        config["time"] = config["time"] | {"source": leapfrog.wavelet_of(config)}
    if solver == "meep":  # before the fit, which is slow
        pytest.importorskip("meep", reason=meep_cells.REASON)
    result = rkfd.fit(config)
    rkfd.save(result, "out.h5")
    for copy in (rkfd.load("out.h5"), pickle.loads(pickle.dumps(result))):
        equation = copy.problem.equation
        assert (copy.problem.solver, equation.name, variant(equation)) == (
            SOLVERS[solver],
            *row[:2],
        )
        assert steppers.exported(copy) == steppers.exported(result)
    assert rkfd.check(copy, config) == pytest.approx(result.errors, rel=1e-3)
    true = TRUTHS[solver](copy, CONFIGS[row] | {"solver": solver}).max()
    overstated = 20 if row in OVERSTATED else 6 if solver == "cpml" else 10
    assert 1 / overstated < true / result.errors["field"] < 3
