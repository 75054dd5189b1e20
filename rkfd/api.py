"""The command line's jobs, as functions."""

import os
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from rkfd import limits
from rkfd.config.problem import Problem
from rkfd.config.reader import Config, Source
from rkfd.exceptions import InputError
from rkfd.formats.node import from_python
from rkfd.formats.output import check_output
from rkfd.jobs.convergence import Convergence, study_convergence
from rkfd.jobs.fit import check_grid, fit_problem
from rkfd.jobs.inspect import Inspection, inspect_problem
from rkfd.jobs.solve import Solution, solve_with
from rkfd.results.result import Result, Sweep
from rkfd.results.result_file import is_result_file, read_file, write_result

FileName = str | os.PathLike[str]


def load_config(config: Source | Problem, **overrides: Any) -> Problem:
    """Read and check a config: a YAML file, or a dict in which arrays may stand for files.

    Keyword arguments replace its keys; `n` and `tol` replace each other.
    """
    if not isinstance(config, Problem):
        return Config(config).problem(overrides)
    if overrides:
        raise InputError("a Problem cannot be changed. Pass the keys to load_config instead.")
    return config


def fit(config: Source | Problem, **overrides: Any) -> Result:
    """Fit a grid and measure its errors on the whole spectrum. Check the result's `status`."""
    return fit_problem(load_config(config, **overrides))


def save(result: Result, path: FileName, *, force: bool = False) -> None:
    """Write an HDF5 result file. Replacing any file but an rkfd result needs `force`."""
    check_output(Path(path), force, is_result_file)
    write_result(result, Path(path))


def load(path: FileName) -> Result:
    """Read the file of one grid."""
    content = read_file(Path(path))
    if isinstance(content, Sweep):
        raise InputError(f"{path}: this file holds a sweep. Read it with rkfd.load_sweep.")
    return content


def load_sweep(path: FileName) -> Sweep:
    """Read the file of a sweep."""
    content = read_file(Path(path))
    if isinstance(content, Result):
        raise InputError(f"{path}: this file holds one grid. Read it with rkfd.load.")
    return content


def check(result: Result, config: Source | Problem) -> dict[str, float]:
    """The errors of a result's grid on another config."""
    return check_grid(result, load_config(config))


def convergence(config: Source | Problem, nmax: int = 25, **overrides: Any) -> Convergence:
    """The errors for each degree from 1 to `nmax`."""
    nmax = from_python(nmax, "nmax").integer(1, limits.DEGREE)
    return study_convergence(load_config(config, **overrides), nmax)


def inspect(config: Source | Problem) -> Inspection:
    """Spectral intervals, propagating modes, resonances and the Nyquist count."""
    return inspect_problem(load_config(config))


def solve(result: Result) -> Solution:
    """Solve a Helmholtz problem closed by the grid, and compare with the exact closure."""
    return solve_with(result)


def sweep(
    config: Source,
    frequencies: ArrayLike,
    path: FileName,
    *,
    jobs: int | None = 1,
    scheduler: str | None = None,
    force: bool = False,
    **overrides: Any,
) -> Sweep:
    """Fit one grid for each frequency, and write them to `path`. A second call resumes.

    `jobs` local processes do the work (None: one a core), or the Dask cluster at `scheduler`.
    With more than one, a script must keep its work under `if __name__ == "__main__":`.
    """
    from rkfd.jobs.sweep import run_sweep

    jobs = None if scheduler else jobs
    return run_sweep(
        Config(config), frequencies, Path(path), overrides, jobs, scheduler, force, lambda *_: None
    )
