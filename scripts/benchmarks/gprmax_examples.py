"""`rkfd run` on each 2-D input file that gprMax ships, but for its logo, which has no layer."""

import json
import shutil
import subprocess
import sys
import tempfile
from importlib.resources import files
from pathlib import Path

import h5py
import numpy as np
import peers

from benchmarks.measure import report

GAP, THICK = 250, 40  # plain cells round the truth's model; and those of gprMax's PML beyond them
# Where a command has an x, with its y after it.
PLACES = {
    "#box:": (1, 4),
    "#cylinder:": (1, 4),
    "#cylindrical_sector:": (2,),
    "#eigenmode_port:": (2, 5),
    "#hertzian_dipole:": (2,),
    "#rx:": (1,),
}
LEFT_OUT = "#pml_cells:", "#snapshot:", "#geometry_view:", "#study:"
BY_THE_LAST_PORT = "#rx: 0.115 0.150 inf"  # for the bend, which has no receiver


def _drawn_out(lines: list[list[str]]) -> list[list[str]]:
    """The same model in a far larger domain. A box that reached a side still does."""
    given = {words[0]: words[1:] for words in lines}
    size, rim = np.float64(given["#domain:"][:2]), (GAP + THICK) * float(given["#dx_dy_dz:"][0])
    found = [f"#pml_cells: {THICK} {THICK} 0 {THICK} {THICK} 0".split()]
    for words in (list(x) for x in lines if x[0] not in LEFT_OUT):
        for at in (1,) if words[0] == "#domain:" else PLACES.get(words[0], ()):
            place = np.float64(words[at : at + 2])
            place += rim * (1.0 * (place > 0) + (place == size))
            words[at : at + 2] = (f"{x:.6f}" for x in place)
        found.append(words)
    return found


def _traces(source: Path, lines: list[list[str]], *job: str) -> tuple[np.ndarray, dict]:
    """Of the first model of a scan; and what rkfd reports of it."""
    with tempfile.TemporaryDirectory() as name:
        shutil.copytree(source.parent, folder := Path(name), dirs_exist_ok=True)
        (folder / "model.in").write_text("".join(" ".join(x) + "\n" for x in lines))
        command = ["rkfd", *job, "--report", "runs.json"] if job else ["gprMax"]
        command = [sys.executable, "-m", *command, "model.in", "-cpu_precision", "double"]
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
        with h5py.File(min(folder.glob("model*.h5"))) as file:
            traces = np.array([[rx["Ez"][()] for rx in file["rxs"].values()]])
        return traces, json.loads((folder / "runs.json").read_text())["runs"][0] if job else {}


def examples() -> None:
    for source in sorted(Path(str(files("gprMax"))).rglob("*.in"), key=lambda path: path.name):
        text = source.read_text()
        if "#domain_mode: TM" not in text or "#pml_cells: 0\n" in text:
            continue
        text += f"\n{BY_THE_LAST_PORT}" * ("#rx:" not in text)
        lines = [x.split() for x in text.splitlines() if x.startswith("#") and x[1] != "#"]
        exact = _traces(source, _drawn_out(lines))[0]
        found, run = _traces(source, lines, "run")
        ours, own = peers.errors(np.concatenate([found, _traces(source, lines)[0]]), exact)
        predicted = (
            f"; predicted {run['error']:.1e} and {run['own_error']:.1e}" if run["error"] else ""
        )
        detail = f"{ours:.1e} against {own:.1e}; {run['used']}{predicted}"
        report(f"{source.stem}: gain", own / ours, least=1, detail=detail)
