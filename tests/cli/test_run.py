"""`rkfd run` and `rkfd audit` give a script what `python` would."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import peers
import pytest

SCRIPTS = {
    "arguments": "import sys, beside\nprint(sys.argv, __name__, beside.x, 'torch' in sys.modules)\nsys.exit(5)",
    "message": "raise SystemExit('no model')",
    "traceback": "def f():\n    1 / 0\nf()",
    "syntax": "def f(:",
    "ctrl-c": "import os, signal, time\nos.kill(os.getpid(), signal.SIGINT)\ntime.sleep(9)",
}


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_runs_as_under_python(name, folder):
    (folder / "shots").mkdir()
    (folder / "shots/beside.py").write_text("x = 7\n")
    (script := folder / "shots/shot.py").write_text(SCRIPTS[name] + "\n")
    plain, ours = (
        subprocess.run(
            [sys.executable, *command, script, "--tol", "-n", "3", "--help"],
            capture_output=True,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        for command in ([], ["-m", "rkfd", "run"])
    )
    assert (ours.returncode, ours.stdout, ours.stderr) == (
        plain.returncode,
        plain.stdout,
        plain.stderr,
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.py"], "absent.py: No such file"),
        (["-n", "4", "--tol", "1e-3", "shot.py"], "not both"),
        (["--tol", "2", "shot.py"], "below 1"),
        (["-n", "4", "model.in"], "#pml_cells"),
        (["--report", "shot.py", "shot.py"], "is not a report"),
    ],
)
def test_bad_options_are_refused_before_the_run(run, write, arguments, message):
    write("shot.py", "open('ran', 'w')\n"), write("model.in", "#domain: 1 1 1\n")
    assert message in run("run", *arguments, status=2).stderr
    assert not Path("ran").exists()


@pytest.mark.slow
def test_audit_leaves_deepwaves_output_as_it_was_and_run_meets_tol(run, write):
    pytest.importorskip("deepwave", reason=peers.REASON)
    lines = [
        "import sys",
        f"sys.path.append({str(Path(peers.__file__).parent)!r})",
        "import numpy, shots",
        "arrays = shots.models('acoustic', shots.layered())",
        "numpy.save(sys.argv[1], shots.deepwave_shot('acoustic', arrays, [[1, 6]], [[1, 20]], accuracy=2))",
    ]
    subprocess.run(
        [sys.executable, write("shot.py", "\n".join(lines)), "own"], check=True, capture_output=True
    )
    assert "of the mesh" in run("audit", "shot.py", "audit", text=True).stderr
    assert Path("audit.npy").read_bytes() == Path("own.npy").read_bytes()
    run("run", "--tol", "1e-3", "--verify", "--report", "runs.json", "shot.py", "fitted", text=True)
    (found,) = json.loads(Path("runs.json").read_text())["runs"]
    assert (found["used"], found["widths"], found["measured"] < 1e-3) == (
        "fitted",
        found["cells_needed"],
        True,
    )
