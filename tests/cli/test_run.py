"""`rkfd run` and `rkfd audit` give a script what `python` would, and report its workers' runs."""

import json
import os
import signal
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import peers
import pytest

from rkfd.adapters.run import Run, report_entry

SCRIPTS = {
    "arguments": "import sys, beside\nprint(sys.argv, sys.path, __name__, __file__, beside.x, 'numpy' in sys.modules)\nsys.exit(5)",
    "traceback": "def f():\n    1 / 0\nf()",
    "ctrl-c": "import os, signal, time\nos.kill(os.getpid(), signal.SIGINT)\ntime.sleep(9)",
    "pickling at exit": "import atexit, pickle\nclass A: pass\natexit.register(lambda: print(pickle.dumps(A())))\nraise SystemExit('no model')",
    "pending jobs": "import concurrent.futures as f, os, sys\npool = f.ProcessPoolExecutor(1)\nfor i in range(5): pool.submit(os.write, 1, b'job')\nsys.exit(4)",
    "closed output": "import sys\nprint(input())\nsys.stdout.close()\nsys.exit(4)",
}
SHOT = f"""
import os, sys
sys.path.append({str(Path(peers.__file__).parent)!r})
import numpy, shots

def shot(x):
    arrays = shots.models("acoustic", shots.layered())
    return shots.deepwave_shot("acoustic", arrays, [[1, x]], [[1, 20]], accuracy=2)
"""


def default_signals():
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def both_ways(*arguments, **options):
    """The exit status and the output under `python`, and under `rkfd run`."""
    options |= {"capture_output": True, "text": True, "preexec_fn": default_signals, "input": "x"}
    runs = (
        subprocess.run([sys.executable, *command, *arguments], **options)
        for command in ([], ["-m", "rkfd", "run"])
    )
    return [(done.returncode, done.stdout, done.stderr) for done in runs]


def reported(name="runs.json"):
    return json.loads(Path(name).read_text())["runs"]


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_runs_as_under_python(name, folder):
    (folder / "shots").mkdir()
    (folder / "shots/beside.py").write_text("x = 7\n")
    (folder / "shots/shot.py").write_text(SCRIPTS[name] + "\n")
    plain, ours = both_ways("./shots/shot.py", "--tol", "-n", "3", "--help")
    assert ours == plain


@pytest.mark.parametrize("target", [["-m", "job"], ["job"]])
def test_modules_and_folders_run_with_the_users_own_sitecustomize(target, folder):
    for name in ("job", "site"):
        (folder / name).mkdir()
    (folder / "site/sitecustomize.py").write_text("print('customized')\n")
    (folder / "job/__main__.py").write_text(
        "import sys, sitecustomize\nprint(sys.argv, sys.path, sitecustomize.__file__)\nsys.exit(4)\n"
    )
    search_path = os.pathsep.join([str(folder / "site"), *sys.path[1:]])
    plain, ours = both_ways(*target, "-x", env=os.environ | {"PYTHONPATH": search_path})
    assert plain[0] == 4
    assert ours == (4, f"customized\n{plain[1]}", "")  # The launcher is a Python process too.


@pytest.mark.parametrize("send", [os.kill, os.killpg])
def test_a_signal_reaches_the_script_once(send, write):
    lines = [
        "import signal, sys, time",
        "heard = []",
        "signal.signal(signal.SIGINT, lambda *_: heard.append(1))",
        "print(flush=True)",
        "while not heard: time.sleep(0.01)",
        "time.sleep(0.4)",
        "sys.exit(10 + len(heard))",
    ]
    command = [sys.executable, "-m", "rkfd", "run", write("shot.py", "\n".join(lines))]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, start_new_session=True, preexec_fn=default_signals
    ) as launcher:
        launcher.stdout.readline()
        send(launcher.pid, signal.SIGINT)
        assert launcher.wait(60) == 11


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a process with its parent")
def test_killing_the_launcher_ends_the_script(write):
    script = write("shot.py", "import time\nprint(flush=True)\ntime.sleep(30)\nprint('alive')")
    command = [sys.executable, "-m", "rkfd", "run", script]
    environment = os.environ | {"TMPDIR": os.getcwd()}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as launcher:
        launcher.stdout.readline()
        launcher.kill()
        assert launcher.stdout.read() == b""


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "absent.py"], "absent.py: No such file"),
        (["run", "-n", "4", "--tol", "1e-3", "shot.py"], "not both"),
        (["run", "--tol", "2", "shot.py"], "below 1"),
        (["run", "--tol", "small", "shot.py"], "--tol: 'small'"),
        (["run", "-n", "4", "model.in"], "#pml_cells"),
        (["run", "--report", "shot.py", "shot.py"], "is not a report"),
        (["audit", "--plot", "a.txt", "shot.py"], "must end in .png"),
        (["audit", "--no-verify", "--plot", "a.png", "shot.py"], "leave out --no-verify"),
    ],
)
def test_bad_options_are_refused_before_the_run(run, write, arguments, message):
    if "model.in" in arguments and not find_spec("gprMax"):
        message = "gprMax is not installed"
    write("shot.py", "open('ran', 'w')\n"), write("model.in", "#domain: 1 1 1\n")
    assert message in run(*arguments, status=2).stderr
    assert not Path("ran").exists()


def test_tol_needs_a_run_and_a_report_spares_the_scripts_file(run, write):
    write("shot.py", "open('runs.json', 'w').write('mine')")
    said = run("run", "--tol", "1e-3", "--report", "runs.json", "shot.py", status=3).stderr
    assert "saw no run" in said
    assert (Path("runs.json").read_text(), reported("runs-1.json")) == ("mine", [])


def test_an_option_after_the_script_is_pointed_out_unless_the_script_knows_it(run, write):
    line = {"id": "1", "time": 0, "title": "Meep", "shape": [], "sides": [], "pixel": None}
    line["run"] = report_entry(Run("meep", [8] * 4, "own"))
    fake = (
        "import json, os, pathlib; from rkfd.adapters.journal import Journal\n"
        "folder = pathlib.Path(json.loads(os.environ['RKFD_LAUNCH'])[0])\n"
        f"Journal(folder, False).write({line})\n"
    )
    scripts = write("plain.py", fake), write("parsing.py", f"{fake}options = ['--tol']")
    said = [run("run", script, "--tol=1e-4", text=True).stderr for script in scripts]
    assert ["went to the script" in " ".join(text.split()) for text in said] == [True, False]


def test_the_launcher_loads_no_numpy(write):
    command = [sys.executable, "-X", "importtime", "-m", "rkfd", "run", write("shot.py", "")]
    assert "numpy" not in subprocess.run(command, capture_output=True, text=True, check=True).stderr


WORKERS = {
    "fork": "with multiprocessing.get_context('fork').Pool(1) as pool: data = pool.map(shot, [6, 6])",
    "spawn": "with multiprocessing.get_context('spawn').Pool(1) as pool: data = pool.map(shot, [6, 6])",
    "dask": "from distributed import Client\n    with Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client: data = client.gather(client.map(shot, [6, 6], pure=False))",
}


@pytest.mark.parametrize(
    "kind",
    [
        pytest.param(kind, marks=pytest.mark.slow if kind == "spawn" else pytest.mark.thorough)
        for kind in WORKERS
    ],
)
def test_workers_get_fitted_layers_and_are_reported(run, write, kind):
    pytest.importorskip("deepwave", reason=peers.REASON)
    main = f"import multiprocessing\nif __name__ == '__main__':\n    {WORKERS[kind]}\n"
    write("shot.py", SHOT + main)
    said = run("run", "--tol", "1e-3", "--verify", "--report", "runs.json", "shot.py").stderr
    assert "Deepwave: 2 runs with a fitted PML" in said
    for entry in reported():
        assert (entry["used"], entry["widths"]) == ("fitted", entry["cells_needed"])
        assert entry["measured"] < 1e-3


@pytest.mark.parametrize("ending", ["", "MPI.Finalize()"])
@pytest.mark.thorough
def test_the_first_mpi_rank_reports_for_all(write, ending):
    pytest.importorskip("deepwave", reason=peers.REASON)
    pytest.importorskip("mpi4py", reason=peers.REASON)
    write("shot.py", f"{SHOT}from mpi4py import MPI\nshot(6 + MPI.COMM_WORLD.rank)\n{ending}")
    mpiexec = [Path(sys.executable).with_name("mpiexec"), "-n", "2"]
    command = [sys.executable, "-m", "rkfd", "run", "--tol", "1e-3", "--report", "runs.json"]
    done = subprocess.run([*mpiexec, *command, "shot.py"], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("Deepwave:"), len(reported())) == (0, 1, 2)


@pytest.mark.slow
def test_audit_leaves_deepwaves_output_as_it_was(run, write):
    pytest.importorskip("deepwave", reason=peers.REASON)
    write("shot.py", f"{SHOT}numpy.save('audit', shot(6))")
    said = run("audit", "--plot", "a.png", "--report", "runs.json", "shot.py").stderr
    exec(f"{SHOT}numpy.save('own', shot(6))", {})
    assert Path("audit.npy").read_bytes() == Path("own.npy").read_bytes()
    (entry,) = reported()
    assert f"The measured reflection is {entry['measured']:.1e}" in said
    assert set(entry["side_errors"]) == {"top", "bottom", "left", "right"}
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
