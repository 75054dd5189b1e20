"""The command line's jobs, as functions."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from rkfd import limits
from rkfd.config.problem import Problem
from rkfd.config.reader import Source, config_of, load_problem
from rkfd.exceptions import InputError
from rkfd.formats.node import from_python
from rkfd.jobs.check import judge
from rkfd.jobs.convergence import Convergence, study_convergence
from rkfd.jobs.fit import fit_problem
from rkfd.jobs.inspect import Inspection, inspect_problem
from rkfd.jobs.solve import Solution, solve_with
from rkfd.results.result import Result, Sweep
from rkfd.results.result_file import check_result_output, read_file, write_result, write_sweep

FileName = str | os.PathLike[str]


def load_config(config: Source | Problem, **overrides: Any) -> Problem:
    """Read and check a config: a YAML file, or a dict in which arrays may stand for files.

    Keyword arguments replace its keys; `n` and `tol` replace each other.
    """
    return load_problem(config, overrides)


def fit(config: Source | Problem, **overrides: Any) -> Result:
    """Fit a grid and measure its errors on the whole spectrum. Check the result's `status`."""
    return fit_problem(load_config(config, **overrides))


def save(result: Result | Sweep, path: FileName, *, force: bool = False) -> None:
    """Write an HDF5 result file. Replacing any file but an rkfd result needs `force`."""
    check_result_output(Path(path), force)
    if isinstance(result, Sweep):
        write_sweep(result, Path(path))
    else:
        write_result(_as_result(result), Path(path))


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


def check(
    result: Result | FileName, config: Source | Problem, **overrides: Any
) -> dict[str, float]:
    """The errors of a result's grid on another config."""
    return judge(_as_result(result), load_config(config, **overrides)).errors


def convergence(config: Source | Problem, nmax: int = 25, **overrides: Any) -> Convergence:
    """The errors for each degree from 1 to `nmax`."""
    nmax = from_python(nmax, "nmax").integer(1, limits.DEGREE)
    study = study_convergence(load_config(config, **overrides), nmax)
    idle = [key for key in ("n", "tol", "method") if overrides.get(key) is not None]
    warnings = [f"`{key}` has no effect: every degree is fitted, by RKFIT." for key in idle]
    return replace(study, warnings=(*study.warnings, *warnings))


def inspect(config: Source | Problem, **overrides: Any) -> Inspection:
    """Spectral intervals, propagating modes, resonances and the Nyquist count."""
    return inspect_problem(load_config(config, **overrides))


def solve(result: Result | FileName) -> Solution:
    """Solve a Helmholtz problem closed by the grid, and compare with the exact closure."""
    return solve_with(_as_result(result))


def sweep(
    config: Source | Problem,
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
    """
    from rkfd.jobs.sweep import run_sweep

    if {"frequency", "wavelength"} & {key.lower() for key in overrides}:
        raise InputError("a sweep sets the frequency itself. Give it in `frequencies` only.")
    jobs = None if scheduler and jobs == 1 else jobs
    varied = config_of(config).with_keys(overrides)
    return run_sweep(varied, frequencies, Path(path), jobs, scheduler, force)


def _as_result(result: Result | FileName) -> Result:
    if isinstance(result, str | os.PathLike):
        return load(result)
    if not isinstance(result, Result):
        raise InputError(
            f"expected a Result or the name of its file, not {type(result).__name__}. "
            "From a sweep, take one of its `results`."
        )
    return result
