"""A sweep that keeps each finished grid on disk, so that it can be resumed."""

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rkfd import limits
from rkfd.arrays import Array
from rkfd.exceptions import InputError, RkfdError
from rkfd.problems.kinds import kind_of
from rkfd.problems.reader import Config
from rkfd.results.result_file import (
    check_result_output,
    fingerprint,
    read_file,
    stored_frequencies,
    write_result,
    write_sweep,
)
from rkfd.results.sweep_result import Sweep
from rkfd.sweeps.workers import available_cores, run_locally
from rkfd.version import __version__

Counter = Callable[[int, int], None]  # how many are done, and of how many


def run_sweep(
    config: Config,
    frequencies: ArrayLike,
    path: Path,
    jobs: int | None,
    scheduler: str | None,
    force: bool,
    count: Counter = lambda done, total: None,
    warn: Callable[[str], None] = lambda message: None,
    may_fork: bool = False,
) -> Sweep:
    values = _checked(frequencies)
    if jobs is not None and (scheduler or jobs < 1):
        raise InputError("give --jobs as 1 or more, or --scheduler, but not both.")
    check_result_output(path, force)
    problems = _problems(config, values)
    keys = [fingerprint(problem) for problem in problems]
    folder = parts_folder(path)
    earlier = _earlier_results(path, folder, set(keys))
    known = [i for i, key in enumerate(keys) if key in earlier]
    results = {i: replace(earlier[keys[i]], problem=problems[i]) for i in known}
    reused, failures = len(results), {}

    remaining = {i: problem for i, problem in enumerate(problems) if i not in results}
    if scheduler:
        from rkfd.sweeps.cluster import run_on_dask

        outcomes = run_on_dask(remaining, scheduler, warn)
    else:
        outcomes = run_locally(remaining, jobs or available_cores(), may_fork)
    count(reused, len(problems))
    try:
        with closing(outcomes):
            for index, outcome in outcomes:
                if isinstance(outcome, str):
                    failures[index] = outcome
                else:
                    results[index] = replace(outcome, problem=problems[index])
                    _keep(results[index], folder / f"{keys[index]}.h5")
                count(len(results) + len(failures), len(problems))
    except RkfdError as error:
        kept = f"{len(results)} of {len(problems)} grids are kept, and the same command resumes."
        raise type(error)(f"{error} {kept}") from None
    if not results and path.exists():
        raise RkfdError(f"every fit failed, so {path} is unchanged. The first: {failures[0]}")

    sweep = Sweep(values, tuple(results.get(i) for i in range(len(values))), failures, reused)
    if dropped := len(np.setdiff1d(stored_frequencies(path), values)):
        warn(f"{path} held a sweep with {dropped} other frequencies. It is replaced.")
    write_sweep(sweep, path, problems[0])
    _clear(folder)
    return sweep


def _problems(config: Config, frequencies: Array) -> list[Any]:
    if "k_inf" in config.fields and not {"frequency", "wavelength"} & set(config.fields):
        config.fields["k_inf"].fail(
            "a sweep varies the frequency, so it needs velocities or indices. Give `halfspace: "
            "{velocity: ...}`, a profile, or `wavelength` with `halfspace: {index: ...}`."
        )
    first, *rest = (config.at_frequency(value) for value in frequencies.tolist())
    problem = first.problem()
    sizes, most = kind_of(problem).sweep_sizes(problem), (limits.SWEEP_NODES, limits.SWEEP_LAYERS)
    for what, size, limit in zip(("nodes", "layers"), sizes, most, strict=True):
        if size * len(frequencies) > limit:
            raise InputError(
                f"{problem.name}: {len(frequencies):,} frequencies of {size:,} {what} are past the "
                f"limit of {limit:,} in all. Split the sweep into several files."
            )
    return [problem, *(other.problem() for other in rest)]


def parts_folder(path: Path) -> Path:
    return path.with_name(path.name + ".parts")


def _checked(frequencies: ArrayLike) -> Array:
    values = np.atleast_1d(frequencies)
    usable = (
        values.ndim == 1 and values.dtype.kind in "iuf" and 1 <= len(values) <= limits.FREQUENCIES
    )
    if not usable or not np.all((values > 0) & np.isfinite(values)):
        raise InputError(f"frequencies: give from 1 to {limits.FREQUENCIES:,} positive numbers.")
    return values.astype(float)


def _earlier_results(path: Path, folder: Path, keys: set[str]) -> dict[str, Any]:
    """Grids of the very same problems, from an interrupted run or from the output itself."""
    found: dict[str, Any] = {}
    for file in [path, *(folder / f"{key}.h5" for key in keys)]:
        with suppress(InputError):  # absent or damaged: fit it again
            content = read_file(file)
            for result in content.results if isinstance(content, Sweep) else [content]:
                if result and result.problem and _is_final(result):
                    found[fingerprint(result.problem)] = result
    return found


def _is_final(result: Any) -> bool:
    """Another version's grid may have a fault that this one has mended."""
    details = [grid.details for grid in kind_of(result).grids(result)]
    return all(d.version == __version__ and not d.stopped for d in details)


def _keep(result: Any, file: Path) -> None:
    try:
        file.parent.mkdir(exist_ok=True)
    except OSError as error:
        raise RkfdError(f"{file.parent}: could not be made ({error.strerror}).") from None
    try:
        with suppress(InputError):  # another sweep on the same output has just cleared the folder
            write_result(result, file)
    finally:
        with suppress(OSError):
            file.parent.rmdir()  # only if it is still empty


def _clear(folder: Path) -> None:
    """Remove only what a sweep put there."""
    for pattern in ("[0-9a-f]" * 32 + ".h5", ".*.tmp"):
        for file in folder.glob(pattern):
            file.unlink(missing_ok=True)
    with suppress(OSError):
        folder.rmdir()
