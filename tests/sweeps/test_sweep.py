import json
import logging
import os
import re
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from reference import CONFIGS, ROOT

import rkfd
from rkfd.problems.guide import kind as guide

CRUST = CONFIGS / "crust.yaml"
FREQUENCIES = np.linspace(0.3, 1.2, 30)
SWEEP = ["sweep", CRUST, "--frequencies", "0.3:1.2:30", "--json"]


@pytest.fixture(scope="module")
def expected():
    return [rkfd.fit(CRUST, frequency=frequency).grid.primal.tolist() for frequency in FREQUENCIES]


def grids():
    return [result.grid.primal.tolist() for result in rkfd.load_sweep("out.h5").results]


@contextmanager
def started(*arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL} | options
    process = subprocess.Popen([sys.executable, "-m", *arguments], **options)
    try:
        yield process
    finally:
        process.kill()
        process.communicate()


def wait_for_parts(count):
    deadline = time.monotonic() + 100
    while len(list(Path("out.h5.parts").glob("*.h5"))) < count:
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_sweep_gives_the_grids_of_single_fits(jobs, run, expected):
    run(*SWEEP, "--jobs", jobs)
    assert grids() == expected
    assert os.listdir() == ["out.h5"]
    with h5py.File("out.h5") as file:
        assert np.array_equal(file["frequencies"], FREQUENCIES)
        assert file["results/29"].attrs["n"] == len(file["results/29/grid/dual"])


def test_grid_and_plot_read_a_sweep(run):
    sweep = rkfd.sweep(CRUST, [0.2, 0.4], "out.h5")
    assert "0.4" in run("grid", "out.h5").stdout
    assert (
        json.loads(run("grid", "out.h5", "--frequency", 0.4, "--json").stdout)["n"]
        == sweep.results[1].n
    )
    assert len(run("grid", "out.h5", "--format", "csv").stdout.splitlines()) == 1 + sum(
        r.n for r in sweep.results
    )
    assert "nearest is at 0.4" in run("grid", "out.h5", "--frequency", 0.5, status=2).stderr
    run("plot", "out.h5")
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_killed_sweep_resumes_without_refitting(run, expected):
    with started("rkfd", *SWEEP, "--jobs", "2"):
        wait_for_parts(10)
    kept = len(list(Path("out.h5.parts").glob("*.h5")))
    report = json.loads(run(*SWEEP, "--jobs", 1).stdout)
    assert (report["reused"], report["fitted"]) == (kept, 30 - kept)
    assert grids() == expected


WEIGHTED = {
    "operator": {"matrix": np.diag([0.0, 9, 40]), "weight": np.diag([1.0, 2, 3])},
    "h": 0.01,
}


@pytest.mark.parametrize("keys", [{}, {"wavelength": 7}])
def test_the_operator_may_depend_on_frequency(keys):
    sweep = rkfd.sweep(WEIGHTED | keys, [0.2, 0.5], "out.h5")
    for omega, result in zip(2 * np.pi * sweep.frequencies, sweep.results, strict=True):
        points = np.array([0, 9, 40]) - omega**2 * np.array([1, 2, 3]) + 0j
        np.testing.assert_allclose(result(points), np.sqrt(points + (points / 200) ** 2), rtol=1e-6)
    assert rkfd.sweep(WEIGHTED | keys, [0.5, 0.7], "out.h5").reused == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "weight: .*needs `frequency`"),
        ({"k_inf": 3}, "k_inf: .*twice"),
        ({"frequency": 1, "halfspace": {"velocity": 2}}, "halfspace: .*twice"),
        ({"frequency": 1, "layers": [{"thickness": 1, "velocity": 2}]}, "layers: .*twice"),
        ({"frequency": 1, "operator": {"matrix": np.eye(2), "weight": np.eye(3)}}, "same size"),
    ],
)
def test_a_weight_stands_alone(keys, message):
    with pytest.raises(rkfd.InputError, match=message):
        rkfd.load_config(WEIGHTED | keys)


def test_a_changed_config_is_not_resumed():
    rkfd.sweep(CRUST, [0.2, 0.4], "out.h5")
    assert rkfd.sweep(CRUST, [0.2, 0.3], "out.h5").reused == 1
    assert rkfd.sweep(CRUST, [0.2, 0.3], "out.h5", tol=1e-4, force=True).reused == 0


def test_a_failed_frequency_does_not_lose_the_others(monkeypatch):
    def failing(problem, progress, fit=guide.KIND.fit):
        if "frequency: 0.3" in problem.config:
            raise MemoryError("planted")
        return fit(problem, progress)

    monkeypatch.setattr(guide, "KIND", replace(guide.KIND, fit=failing))
    rkfd.sweep(CRUST, [0.2, 0.3, 0.4], "out.h5")
    sweep = rkfd.load_sweep("out.h5")
    assert [result and result.status for result in sweep.results] == ["ok", None, "ok"]
    assert sweep.failures == {1: "MemoryError: planted"}


@pytest.mark.slow
def test_a_killed_worker_is_survived(expected):
    psutil = pytest.importorskip("psutil")
    with started("rkfd", *SWEEP, "--jobs", "2") as sweep:
        wait_for_parts(3)
        next(
            child
            for child in psutil.Process(sweep.pid).children()
            if "resource_tracker" not in str(child.cmdline())
        ).kill()
        assert sweep.wait(100) == 0
    assert grids() == expected


def test_a_script_needs_no_main_guard():
    script = (
        f"import rkfd; print(rkfd.sweep({str(CRUST)!r}, [0.2, 0.3], 'out.h5', jobs=2).failures)"
    )
    done = subprocess.run([sys.executable], input=script, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("{}\n", "")


def test_a_run_with_no_grid_replaces_nothing(monkeypatch):
    rkfd.sweep(CRUST, [0.2], "out.h5")
    earlier = Path("out.h5").read_bytes()
    monkeypatch.setattr(guide, "KIND", replace(guide.KIND, fit=lambda *_: 1 / 0))
    with pytest.raises(rkfd.RkfdError, match=r"every fit failed.*ZeroDivision"):
        rkfd.sweep(CRUST, [0.3, 0.4], "out.h5")
    assert Path("out.h5").read_bytes() == earlier


def test_another_versions_grids_are_fitted_again():
    Path("out.h5").write_bytes((ROOT / "tests/data/format_1_sweep.h5").read_bytes())
    problem = rkfd.load_sweep("out.h5").results[0].problem
    assert [rkfd.sweep(problem, [0.2, 0.3], "out.h5").reused for _ in range(2)] == [0, 2]


@contextmanager
def cluster(*environments):
    """A scheduler on this machine, and one worker for each environment."""
    pytest.importorskip("distributed")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, local = f"tcp://127.0.0.1:{port}", ("--host", "127.0.0.1", "--no-dashboard")
    worker = ("dask", "worker", address, *local, "--nthreads", "1", "--no-nanny")
    scheduler = (
        "dask",
        "scheduler",
        "--port",
        str(port),
        *local,
        "--dashboard-address",
        "127.0.0.1:0",
    )
    with ExitStack() as stack:
        processes = [stack.enter_context(started(*scheduler))]
        processes += [
            stack.enter_context(started(*worker, env=os.environ | e)) for e in environments
        ]
        yield address, *processes


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(expected):
    with (
        cluster({}, {}) as (address, _, doomed, _),
        started("rkfd", *SWEEP, "--scheduler", address) as sweep,
    ):
        wait_for_parts(3)
        doomed.kill()
        assert sweep.wait(100) == 0
    assert grids() == expected


@pytest.mark.parametrize(
    ("victim", "message"), [(1, "scheduler at .* was lost"), (2, "had no worker")]
)
@pytest.mark.slow
def test_a_dask_cluster_that_is_lost(victim, message, write):
    write(
        "brief.py",
        "import rkfd.sweeps.cluster as c, rkfd.cli.main as m; c.LOST_WORKER_SECONDS = 1; m.main()",
    )
    with (
        cluster({}) as found,
        started(
            "brief", *SWEEP, "--scheduler", found[0], stderr=subprocess.PIPE, text=True
        ) as sweep,
    ):
        wait_for_parts(2)
        found[victim].kill()
        lines = sweep.communicate(timeout=100)[1].splitlines()
    assert (sweep.returncode, len(lines) <= 4) == (1, True), lines
    assert re.search(f"{message}.*the same command resumes", lines[-1])
    assert not Path("out.h5").exists()


def test_a_wait_that_dask_abandons_logs_no_traceback(caplog):
    from rkfd.sweeps.cluster import _quiet_logs

    client = pytest.importorskip("distributed.client")
    with _quiet_logs():
        logging.getLogger("asyncio").error("never retrieved", exc_info=client.AllExit())
    logging.getLogger("asyncio").error("the host's own", exc_info=KeyError())
    assert [record.exc_info[0] for record in caplog.records] == [KeyError]
    assert logging.getLogger("asyncio").filters == []


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("raise ImportError('absent')", "cannot import rkfd"),
        ("__version__ = '0.0.1'", "has rkfd 0.0.1"),
    ],
)
@pytest.mark.slow
def test_a_dask_worker_with_the_wrong_rkfd(code, message, write, folder):
    (folder / "other/rkfd").mkdir(parents=True)
    write("other/rkfd/__init__.py", "")
    write("other/rkfd/version.py", code)
    with (
        cluster({"PYTHONPATH": str(folder / "other")}) as (address, *_),
        pytest.raises(rkfd.RkfdError, match=message),
    ):
        rkfd.sweep(CRUST, [0.2, 0.3], "out.h5", scheduler=address)


@pytest.mark.parametrize(
    ("config", "frequencies", "message"),
    [
        (CRUST, "1:2", "START:STOP:COUNT"),
        (CRUST, "0:2:3", "not positive"),
        (CONFIGS / "starter.yaml", "1:2:3", "k_inf: a sweep varies"),
    ],
)
def test_refusals(config, frequencies, message, run):
    assert message in run("sweep", config, "--frequencies", frequencies, status=2).stderr


@pytest.mark.skipif(sys.platform != "linux", reason="only there does a sweep fork")
def test_no_thread_runs_when_a_sweep_at_a_terminal_forks():
    code = """
import os, sys, threading
from rkfd.cli.main import main
sys.stderr.isatty = lambda: True
os.register_at_fork(before=lambda: os.write(1, b"threads: %d " % threading.active_count()))
main()
"""
    words = "sweep", CRUST, "--frequencies", "0.3:0.4:3", "--jobs", "2"
    done = subprocess.run([sys.executable, "-c", code, *words], capture_output=True, text=True)
    assert re.findall(r"threads: (\d+)", done.stdout) == ["1", "1"]
    assert "3 of 3" in done.stderr
