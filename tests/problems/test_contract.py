"""What every kind of problem does, through the public functions and the commands."""

import csv
import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import rkfd
from rkfd.cli.main import main
from rkfd.problems.kinds import MARKER_KEYS, kind_of

VELOCITY = (1500 + 40.0 * np.arange(10)[:, None] + np.zeros(14)).tolist()
CONFIGS = {
    "guide": {"N": 30, "h": 10, "frequency": 12, "halfspace": {"velocity": 1500}, "tol": 1e-4},
    "box": {"h": 10, "frequency": 12, "box": {"velocity": VELOCITY}, "tol": 1e-4},
    "elastic": {
        "h": 10,
        "frequency": 12,
        "box": {"velocity": VELOCITY, "shear_velocity": 900, "top": "free"},
        "tol": 1e-3,
    },
    "maxwell": {
        "h": 0.1,
        "wavelength": 1.5,
        "polarization": "vector",
        "box": {
            "index": 1.5,
            "shape": [4, 3, 5],
            "top": "pec",
            "bottom": "pmc",
            "front": "periodic",
            "back": "periodic",
        },
        "tol": 1e-4,
    },
    "transient": {
        "h": 10,
        "time": {"step": 0.003, "duration": 0.4, "source": {"ricker": 12}},
        "box": {"velocity": VELOCITY, "top": "dirichlet"},
        "tol": 1e-2,
    },
}


@pytest.fixture(scope="module", params=CONFIGS)
def fitted(request):
    return CONFIGS[request.param], rkfd.fit(CONFIGS[request.param])


def test_every_kind_is_here():
    assert {kind_of(rkfd.load_config(config)).name for config in CONFIGS.values()} == set(
        MARKER_KEYS
    )


def test_it_is_saved_loaded_pickled_checked_and_solved(fitted):
    config, result = fitted
    rkfd.save(result, "out.h5")
    for copy in (rkfd.load("out.h5"), pickle.loads(pickle.dumps(result))):
        assert type(copy) is type(result)
        for name in ("n", "status", "errors", "seconds", "notes", "warnings"):
            assert getattr(copy, name) == getattr(result, name)
        assert rkfd.check(copy, config) == pytest.approx(result.errors, rel=1e-3)
    assert rkfd.check(copy, rkfd.load("out.h5").problem) == pytest.approx(result.errors, rel=1e-3)
    assert result.status == "ok"
    assert 0 < rkfd.solve("out.h5").error < 2 * config["tol"]


@pytest.mark.slow
def test_every_command_takes_it(fitted, monkeypatch, capsys):
    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["rkfd", *arguments])
        monkeypatch.setattr("signal.signal", lambda *_: None)
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        assert ended.value.code == 0, printed.err
        return printed.out

    config, result = fitted
    Path("config.yaml").write_text(json.dumps(config))
    assert json.loads(command("fit", "config.yaml", "--json"))["n"] == result.n
    assert json.loads(command("check", "out.h5", "config.yaml", "--json"))["status"] == "ok"
    assert json.loads(command("inspect", "config.yaml", "--json"))["points_per_wavelength"] > 3
    assert (
        len(json.loads(command("convergence", "config.yaml", "--nmax", "2", "--json"))["rows"]) == 2
    )
    for arguments in (
        ["inspect", "config.yaml"],
        ["grid", "out.h5"],
        ["solve", "out.h5", "--plot", "u.svg"],
        ["plot", "out.h5", "-o", "a.svg"],
    ):
        assert command(*arguments).strip()
    assert all("<svg" in Path(name).read_text() for name in ("u.svg", "a.svg"))
    for suffix in ("csv", "json", "npz", "mat"):
        command("grid", "out.h5", "-o", f"grid.{suffix}")
    counts = json.loads(Path("grid.json").read_text())["n"], np.load("grid.npz")["n"]
    assert (*counts, scipy.io.loadmat("grid.mat")["n"].item()) == 3 * (result.n,)
    assert len(list(csv.reader(Path("grid.csv").read_text().splitlines()))) > result.n
