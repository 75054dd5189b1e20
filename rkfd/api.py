"""The Python functions that correspond to the commands of the command line."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, overload

from numpy.typing import ArrayLike

from rkfd import limits
from rkfd.config.node import from_python
from rkfd.exceptions import InputError, RkfdWarning
from rkfd.fitting.settings import ANALYTIC_METHODS
from rkfd.problems.box.result import BoxResult
from rkfd.problems.box.solve import BoxSolution
from rkfd.problems.guide.problem import Problem
from rkfd.problems.guide.result import Result
from rkfd.problems.guide.solve import Solution
from rkfd.problems.kinds import kind_of
from rkfd.problems.outcomes import Convergence, Inspection
from rkfd.problems.reader import ConfigLike, config_of, is_hdf5, load_problem
from rkfd.problems.verdict import Errors, judge
from rkfd.progress import quiet
from rkfd.results.destination import Destination
from rkfd.results.result_file import read_file
from rkfd.results.sweep_result import Sweep

if TYPE_CHECKING:  # a frequency-domain program does not load the time domain
    from rkfd.problems.transient.result import TransientResult
    from rkfd.problems.transient.solve import TransientSolution

AnyResult: TypeAlias = "Result | BoxResult | TransientResult"
FileName = str | os.PathLike[str]
# Where the config decides the kind of result, a return type has `| Any`: a caller who
# knows which it is then needs no cast.


def load_config(config: ConfigLike, **overrides: Any) -> Problem | Any:
    """Read and check a config, without fitting.

    Parameters
    ----------
    config : str, path, dict or Problem
        A YAML file, or a dict of its keys. A dict may hold arrays and sparse matrices in place of
        file names.
    **overrides
        Keys that replace the config's. `n` and `tol` replace each other, and a value of None is
        ignored.

    Returns
    -------
    Problem, Box or Transient
        For a waveguide, a frequency-domain box and a time-domain box, respectively. Every function
        that takes a config accepts one.

    Raises
    ------
    InputError
        If a key or a file is wrong. The message names it, and a remedy.

    Examples
    --------
    >>> problem = rkfd.load_config({"N": 50, "h": 0.02, "k_inf": 9}, N=60)
    >>> problem.eigenvalues().shape
    (60,)
    """
    return load_problem(config, overrides)


def fit(config: ConfigLike, **overrides: Any) -> Result | Any:
    """Fit the shortest grid that meets `tol`, or the best of `n` points, and measure its errors.

    Parameters
    ----------
    config : str, path, dict or Problem
        As for `load_config`.
    **overrides
        Keys that replace the config's, such as `tol`, `n`, `time_limit`, or `dtn`, your own
        function from an array of λ to an array of f.

    Returns
    -------
    Result, BoxResult or TransientResult
        Check its `status` and `warnings`: a missed `tol` does not raise.

    Raises
    ------
    InputError
        If the config is wrong or past a limit, or its DtN map does not exist.
    RkfdError
        If no fit can be turned into a grid.

    Examples
    --------
    >>> layers = [{"thickness": 0.5, "c": -400}]
    >>> result = rkfd.fit({"N": 150, "h": 1 / 150, "k_inf": 15, "layers": layers}, tol=1e-5)
    >>> result.status, result.n == result.fewest_possible, result.errors["worst_mode"] <= 1e-5
    ('ok', True, True)
    """
    problem = load_problem(config, overrides)
    return kind_of(problem).fit(problem, quiet)


def save(result: AnyResult | Sweep, path: FileName, *, force: bool = False) -> None:
    """Write an HDF5 result file, whole or not at all.

    Parameters
    ----------
    result : Result, BoxResult, TransientResult or Sweep
    path : str or path
        An earlier single result there is replaced. If that met its `tol` and this one does not, it
        is kept as NAME.previous.h5, and an `RkfdWarning` says so.
    force : bool
        Replace whatever is there, and allow a suffix such as .csv that names another format.

    Raises
    ------
    InputError
        If the file holds a sweep that would be lost, or anything that rkfd did not write; or if its
        folder cannot be written.
    RkfdError
        If the disk is full. Any earlier file is unchanged.

    Examples
    --------
    >>> rkfd.save(rkfd.fit({"N": 50, "h": 0.02, "k_inf": 9}, n=6), "out.h5")
    >>> rkfd.load("out.h5").n
    6
    """
    message = Destination(Path(path), force).write(_as_result(result))
    if message:
        _warn(message)


def load(path: FileName) -> Result | Any:
    """Read the file of one result, from this release or any earlier one.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Result, BoxResult or TransientResult
        The result includes its problem, so the config and its files are not needed.

    Raises
    ------
    InputError
        If the file is absent, damaged, of a newer format, or holds a sweep.

    Examples
    --------
    >>> rkfd.save(rkfd.fit({"N": 50, "h": 0.02, "k_inf": 9}, n=6), "out.h5")
    >>> rkfd.load("out.h5").grid.primal.shape
    (6,)
    """
    content = read_file(Path(path))
    if isinstance(content, Sweep):
        raise InputError(f"{path}: this file holds a sweep. Read it with rkfd.load_sweep.")
    return content


def load_sweep(path: FileName) -> Sweep:
    """Read the file of a sweep.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Sweep

    Raises
    ------
    InputError
        If the file is absent, damaged, of a newer format, or holds a single result.

    Examples
    --------
    >>> _ = rkfd.sweep({"N": 50, "h": 10, "halfspace": {"velocity": 1500}}, [5, 10], "out.h5")
    >>> rkfd.load_sweep("out.h5").frequencies.tolist()
    [5.0, 10.0]
    """
    content = read_file(Path(path))
    if not isinstance(content, Sweep):
        raise InputError(f"{path}: this file holds one grid. Read it with rkfd.load.")
    return content


def check(result: AnyResult | FileName, config: ConfigLike, **overrides: Any) -> Errors:
    """Measure a result's grid on another config.

    Parameters
    ----------
    result : Result, BoxResult, TransientResult, or the name of its file
    config : str, path, dict or Problem
    **overrides
        Keys that replace the config's. For a grid from a sweep, give its `frequency`.

    Returns
    -------
    Errors
        A dict of the errors there, with `status`, `notes` and `warnings` as attributes. For a box,
        the largest of any side, and `field` where that is measured.

    Raises
    ------
    InputError
        If the config is wrong, or has an open side that the result has no grid for.

    Examples
    --------
    >>> config = {"N": 50, "h": 0.02, "k_inf": 9}
    >>> rkfd.check(rkfd.fit(config), config, N=53)["worst_mode"] > 1e-6
    True
    """
    verdict = judge(_as_result(result), load_problem(config, overrides))
    checked = verdict.checked
    return Errors(checked.errors, verdict.status, checked.notes, checked.warnings)


def convergence(config: ConfigLike, nmax: int = 25, **overrides: Any) -> Convergence[Any]:
    """Fit every degree from 1 to `nmax` by RKFIT.

    Parameters
    ----------
    config : str, path, dict or Problem
    nmax : int
        The largest number of grid points, at most 400. In the time domain it is the largest PML
        width in cells, at most 100.
    **overrides
        Keys that replace the config's, such as `objective`, or `method="plain-rkfit"`.

    Returns
    -------
    Convergence
        With `rows`, `objective`, `warnings`, and `competitor`: "zolotarev", "remez" or None. A row
        has `n`, `points`, `worst_mode`, `least_error`, `l2`, `reflection`, `training`, `test`,
        `iterations`, `predicted`, and the competitor's errors in `analytic`. For a box, each row is
        that of the worst side. In the time domain, a row has the width `n` and the predicted errors
        of three PMLs: `field` for the fitted one, `textbook`, and `own` for the solver's default.

    Raises
    ------
    InputError
        If the config or `nmax` is wrong.

    Examples
    --------
    >>> row = rkfd.convergence({"N": 50, "h": 0.02, "k_inf": 9}, nmax=5).rows[-1]
    >>> row.n, row.least_error <= row.worst_mode < 1e-3
    (5, True)
    """
    nmax = from_python(nmax, "nmax").integer(1, limits.DEGREE)
    for key in ("n", "tol", "time_limit"):
        if overrides.get(key) is not None:
            raise InputError(f"{key}: has no effect, since every degree is fitted. Leave it out.")
    if overrides.get("method") in ANALYTIC_METHODS:
        raise InputError("method: the analytic grids are in each row already. Leave it out.")
    problem = load_problem(config, overrides)
    return kind_of(problem).convergence(problem, nmax, quiet)


def inspect(config: ConfigLike, **overrides: Any) -> Inspection:
    """Describe a problem before fitting it.

    Parameters
    ----------
    config : str, path, dict or Problem
        The name of a result's file stands for the problem that it holds.
    **overrides
        Keys that replace the config's.

    Returns
    -------
    Inspection
        With `modes`, `intervals` (the spectrum on each side of 0), `propagating`,
        `propagating_at_interface`, `points_per_wavelength`, `layer_nodes`, `nyquist`, `sem`,
        `resonances` (the real poles of f), `resonances_out_of_band`, `route`, `notes` and
        `warnings`. For a box, `box` holds its shape, steps, sides and ranges.

    Raises
    ------
    InputError
        If the config is wrong or past a limit.

    Examples
    --------
    >>> rkfd.inspect({"N": 50, "h": 0.02, "k_inf": 9}).propagating
    3
    """
    if isinstance(config, str | os.PathLike) and is_hdf5(Path(config)):
        stored = load(config).problem
        if stored is None:
            raise InputError(f"{config}: a matrix-free fit holds no problem. Use rkfd.load.")
        config = stored
    problem = load_problem(config, overrides)
    return kind_of(problem).inspect(problem, quiet)


@overload
def solve(
    result: Result, sources: ArrayLike | None = None, component: str | None = None
) -> Solution: ...
@overload
def solve(
    result: BoxResult, sources: ArrayLike | None = None, component: str | None = None
) -> BoxSolution: ...
@overload
def solve(
    result: TransientResult, sources: ArrayLike | None = None, component: str | None = None
) -> TransientSolution: ...
@overload
def solve(
    result: FileName, sources: ArrayLike | None = None, component: str | None = None
) -> Solution | BoxSolution | TransientSolution: ...
def solve(
    result: AnyResult | FileName, sources: ArrayLike | None = None, component: str | None = None
) -> Solution | BoxSolution | TransientSolution:
    """Solve a wave problem closed by the result, and measure the field's error.

    Parameters
    ----------
    result : Result, BoxResult, TransientResult, or the name of its file
    sources : array_like, shape (count, 2) or (count, 3), optional
        For a box, the sources' positions as (z, x) or (z, y, x), measured from the first node in
        the config's unit of length. The default is the middle. A waveguide has a built-in source.
    component : str, optional
        For elastic waves or Maxwell's equations, the sources' direction: "z" (default), "y" or "x".

    Returns
    -------
    Solution, BoxSolution or TransientSolution
        For a waveguide, a frequency-domain box and a time-domain box, respectively.

    Raises
    ------
    InputError
        If a source is outside the box, or the system is too large for memory.

    Examples
    --------
    >>> box = rkfd.fit({"h": 10, "frequency": 15, "box": {"velocity": 1500, "shape": [20, 30]}})
    >>> solution = rkfd.solve(box, [(0, 0), (100, 150)])
    >>> solution.field.shape, solution.error < 1e-6
    ((2, 20, 30), True)
    """
    result = _as_result(result)
    return kind_of(result).solve(result, sources, component, quiet)


def sweep(
    config: ConfigLike,
    frequencies: ArrayLike,
    path: FileName,
    *,
    jobs: int | None = 1,
    scheduler: str | None = None,
    force: bool = False,
    **overrides: Any,
) -> Sweep:
    """Fit one result for each frequency, and write them to one file.

    A second call on the same file fits only the frequencies that it lacks, and keeps the others.

    Parameters
    ----------
    config : str, path, dict or Problem
        It must give velocities, `operator.weight`, or `wavelength`, which is set to 1/frequency.
    frequencies : array_like, shape (count,)
    path : str or path
    jobs : int or None
        The number of local processes, or None for one per core. A script needs no main guard.
    scheduler : str, optional
        The address of a Dask scheduler, in place of `jobs`.
    force : bool
        Replace a file that holds a sweep of another problem, or data that rkfd did not write.
    **overrides
        Keys that replace the config's.

    Returns
    -------
    Sweep
        The results for these `frequencies`, in their order; `load_sweep` gives the whole file. A
        frequency that failed has None in `results`, and its cause in `failures`.

    Raises
    ------
    InputError
        If the config or the frequencies are wrong, or the file holds something that would be lost.
    RkfdError
        If the cluster is lost, or if every fit failed.

    Examples
    --------
    >>> sweep = rkfd.sweep({"N": 50, "h": 10, "halfspace": {"velocity": 1500}}, [5, 10], "out.h5")
    >>> [result.status for result in sweep.results]
    ['ok', 'ok']
    """
    from rkfd.sweeps.run import run_sweep

    if {"frequency", "wavelength"} & {key.lower() for key in overrides}:
        raise InputError("a sweep sets the frequency itself. Give it in `frequencies` only.")
    jobs = None if scheduler and jobs == 1 else jobs
    sweep_config = config_of(config).with_keys(overrides)
    return run_sweep(
        sweep_config, frequencies, Path(path), jobs, scheduler, force, warn=_warn
    ).requested


def _warn(message: str) -> None:
    warnings.warn(message, RkfdWarning, stacklevel=3)


def _as_result(result: AnyResult | Sweep | FileName) -> Any:
    """Load `result` if it is a file name, and otherwise return it unchanged."""
    return load(result) if isinstance(result, str | os.PathLike) else result
