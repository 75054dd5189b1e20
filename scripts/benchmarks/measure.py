"""Timing, memory, and the lines of the report."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
MISSES: list[str] = []
KNOWN_MISSES: list[str] = []
NOISE, NOISE_DB = 0.3, 2.0  # by which a known miss may move: as a share, and as a level in dB
LOOSER = 10, 6, 4, 2.5  # times an error: the `tol` that are tried in turn, until a run meets it
FLOOR = ["-c", "import numpy, scipy.linalg, h5py, yaml, click, rich.console"]

# A child's peak memory starts at its parent's, so a small launcher stands in between.
_LAUNCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run([sys.executable, *sys.argv[1:]], check=True, stderr=subprocess.DEVNULL)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - started, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    output: str

    @property
    def json(self) -> Any:
        return json.loads(self.output)


def fastest(*jobs: Callable[[], object], repeats: int = 5) -> list[float]:
    """The least time of each job. They take turns, so that all see the same machine."""
    least = [float("inf")] * len(jobs)
    for _ in range(repeats):
        for index, job in enumerate(jobs):
            started = time.perf_counter()
            job()
            least[index] = min(least[index], time.perf_counter() - started)
    return least


def processes(*commands: list[str], repeats: int = 5) -> list[Run]:
    """The fastest run of each Python command line, each time in an empty folder."""
    runs: list[list[Run]] = [[] for _ in commands]
    for _ in range(repeats):
        for found, arguments in zip(runs, commands, strict=True):
            with tempfile.TemporaryDirectory() as folder:
                launcher = [sys.executable, "-c", _LAUNCHER, *arguments]
                text = subprocess.check_output(launcher, cwd=folder, text=True)
            output, _, figures = text.rstrip().rpartition("\n")
            seconds, megabytes = map(float, figures.split())
            found.append(Run(seconds, megabytes, output))
    return [min(found, key=lambda run: run.seconds) for found in runs]


def command(*arguments: object) -> list[str]:
    return ["-m", "rkfd", *map(str, arguments), "--json"]


def config_file(folder: str, config: dict[str, Any]) -> Path:
    path = Path(folder) / f"{len(list(Path(folder).iterdir()))}.yaml"
    path.write_text(json.dumps(config))
    return path


def report(
    what: str,
    value: float,
    most: float | None = None,
    least: float | None = None,
    detail: str = "",
    known: float = 0,
) -> None:
    """`known` is the figure of an earlier miss. One that is worse is new."""
    target = f"<= {most:g}" if most is not None else f">= {least:g}" if least is not None else ""
    verdict = ""
    if not ((most is None or value <= most) and (least is None or value >= least)):
        worse = value - known if least is None else known - value
        is_known = known and worse <= (NOISE * known if known > 0 else NOISE_DB)
        verdict = "KNOWN MISS " if is_known else "MISSED "
        (KNOWN_MISSES if is_known else MISSES).append(what.strip())
    print(f"{what:<58} {value:>9.3g} {target:<9} {verdict}{detail}", flush=True)


def report_ratios(what: str, ratios: list[float]) -> None:
    detail = f"the least is {min(ratios):.2g}, and the median {statistics.median(ratios):.2g}"
    report(f"{what}: the true error over the predicted", max(ratios), most=3, detail=detail)
