"""A sweep that keeps each finished grid on disk, so that it can be resumed."""

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rkfd import limits
from rkfd.arrays import Array
from rkfd.exceptions import InputError, RkfdError
from rkfd.problems.kinds import kind_of
from rkfd.problems.reader import Config
from rkfd.results.destination import REMEDY, Destination
from rkfd.results.result_file import fingerprint, read_file, write_file
from rkfd.results.sweep_result import Sweep
from rkfd.sweeps.workers import Outcome, Refused, available_cores, run_locally
from rkfd.transverse.spectrum import nearest
from rkfd.version import __version__

Counter = Callable[[int, int], None]  # how many are done, and of how many
SAME_FREQUENCY = 1e-12  # relative: 0.3 in a list is the 0.30000000000000004 of a range


class Swept(NamedTuple):
    asked: Sweep  # the frequencies of this run, in their order
    whole: Sweep  # the file: those, and the ones that it held before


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
) -> Swept:
    """Fit the frequencies that `path` and its folder of parts lack, and write the whole file."""
    if jobs is not None and (scheduler or jobs < 1):
        raise InputError("give --jobs as 1 or more, or --scheduler, but not both.")
    destination = Destination(path, force)
    earlier = destination.earlier()
    values = _as_stored(_checked(frequencies), earlier)
    problems = _problems(config, values)
    keys = [fingerprint(problem) for problem in problems]
    known_keys = dict(zip(values.tolist(), keys, strict=True))
    stored = _stored_outcomes(destination, config, known_keys)
    folder = parts_folder(path)
    reusable = _reusable(earlier, folder, keys, problems[0].settings.verify)
    outcomes: dict[int, Outcome] = {
        index: replace(reusable[key], problem=problems[index])
        for index, key in enumerate(keys)
        if key in reusable
    }
    reused = len(outcomes)

    remaining = {i: problem for i, problem in enumerate(problems) if i not in outcomes}
    if scheduler:
        from rkfd.sweeps.cluster import run_on_dask

        fits = run_on_dask(remaining, scheduler, warn)
    else:
        fits = run_locally(remaining, jobs or available_cores(), may_fork)
    count(reused, len(problems))
    try:
        with closing(fits):
            for index, outcome in fits:
                if not isinstance(outcome, str):
                    outcome = replace(outcome, problem=problems[index])
                    _keep(outcome, folder / f"{keys[index]}.h5")
                outcomes[index] = outcome
                count(len(outcomes), len(problems))
    except RkfdError as error:
        done = sum(not isinstance(outcome, str) for outcome in outcomes.values())
        kept = f"{done} of {len(problems)} grids are kept, and the same command resumes."
        raise type(error)(f"{error} {kept}") from None
    if all(isinstance(outcome, str) for outcome in outcomes.values()):
        failure = InputError if isinstance(outcomes[0], Refused) else RkfdError
        raise failure(f"every fit failed, so {path} is not written. The first: {outcomes[0]}")

    if destination.earlier() is not earlier:  # another run has written the file meanwhile
        stored = _stored_outcomes(destination, config, known_keys)
    pairs = [
        (frequency, max(outcomes[index], stored.get(frequency, ""), key=_quality))
        for index, frequency in enumerate(values.tolist())
    ]
    asked = whole = _as_sweep(pairs, reused)
    if stored.keys() - known_keys.keys():
        whole = _as_sweep(sorted((stored | dict(pairs)).items()), reused)
    message = destination.write(whole, problems[0])
    _clear(folder, keys)
    if message:
        warn(message)
    return Swept(asked, whole)


def _quality(outcome: Outcome) -> int:
    """A result that meets `tol` ranks above one that misses it, and that above a failure."""
    if isinstance(outcome, str):
        return 0
    return 2 if outcome.status == "ok" else 1


def _as_sweep(pairs: list[tuple[float, Outcome]], reused: int) -> Sweep:
    frequencies, outcomes = zip(*pairs, strict=True)
    results = tuple(None if isinstance(outcome, str) else outcome for outcome in outcomes)
    failures = {i: str(outcome) for i, outcome in enumerate(outcomes) if results[i] is None}
    return Sweep(np.array(frequencies), results, failures, reused)


def _as_stored(frequencies: Array, earlier: Any) -> Array:
    """The frequencies, each replaced by the file's own where the two differ only by rounding."""
    if not isinstance(earlier, Sweep):
        return frequencies
    stored = np.sort(earlier.frequencies)
    closest = stored[nearest(stored, frequencies)]
    return np.where(np.abs(closest / frequencies - 1) <= SAME_FREQUENCY, closest, frequencies)


def _stored_outcomes(
    destination: Destination, config: Config, known_keys: dict[float, str]
) -> dict[float, Outcome]:
    """By frequency, what the file holds of this config's sweep.

    A sweep of another problem is refused, or with `force` left out. `known_keys` has the
    fingerprints of the problems that are posed already.
    """
    earlier = destination.earlier()
    if not isinstance(earlier, Sweep):
        return {}
    outcomes: dict[float, Outcome] = {}
    for index, frequency in enumerate(earlier.frequencies.tolist()):
        result = earlier.results[index]
        if result and result.problem:
            key = known_keys.get(frequency) or _key_at(config, frequency)
            if key != fingerprint(result.problem):
                if destination.force:
                    return {}
                raise InputError(
                    f"{destination.path}: the file holds a sweep of another problem, or one with "
                    f"other settings, which this would replace. {REMEDY}"
                )
        outcomes[frequency] = result or earlier.failures[index]
    return outcomes


def _key_at(config: Config, frequency: float) -> str | None:
    try:
        return fingerprint(config.at_frequency(frequency).problem())
    except InputError:
        return None


def _problems(config: Config, frequencies: Array) -> list[Any]:
    if "k_inf" in config.fields and not {"frequency", "wavelength"} & set(config.fields):
        config.fields["k_inf"].fail(
            "a sweep varies the frequency, so it needs velocities or indices. Give `halfspace: "
            "{velocity: ...}`, a profile, `operator.weight`, or "
            " `wavelength` with `halfspace: {index: ...}`."
        )
    first, *rest = (config.at_frequency(value) for value in frequencies.tolist())
    problem = first.problem()
    sizes, most = kind_of(problem).sweep_sizes(problem), (limits.SWEEP_NODES, limits.SWEEP_LAYERS)
    for what, size, limit in zip(("nodes or entries", "layers"), sizes, most, strict=True):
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


def _reusable(earlier: Any, folder: Path, keys: list[str], verify: bool | None) -> dict[str, Any]:
    """By fingerprint, the results of an interrupted run and of the file that need no new fit."""
    results = list(earlier.results) if isinstance(earlier, Sweep) else [earlier]
    for key in set(keys):
        with suppress(InputError):  # absent or damaged: fit it again
            results.append(read_file(folder / f"{key}.h5"))
    return {
        fingerprint(result.problem): result
        for result in results
        if result and result.problem and _is_final(result, verify)
    }


def _is_final(result: Any, verify: bool | None) -> bool:
    """Another version's grid may have a fault that this one has mended."""
    if verify and "field" not in result.errors:
        return False
    details = [grid.details for grid in kind_of(result).grids(result)]
    return all(d.version == __version__ and not d.stopped for d in details)


def _keep(result: Any, file: Path) -> None:
    try:
        file.parent.mkdir(exist_ok=True)
    except OSError as error:
        raise RkfdError(f"{file.parent}: could not be made ({error.strerror}).") from None
    try:
        with suppress(InputError):  # another sweep on the same output has just cleared the folder
            write_file(result, file)
    finally:
        with suppress(OSError):
            file.parent.rmdir()  # only if it is still empty


def _clear(folder: Path, keys: list[str]) -> None:
    """Remove this sweep's parts. Those of another, interrupted one stay for it to resume from."""
    for file in [*(folder / f"{key}.h5" for key in keys), *folder.glob(".*.tmp")]:
        with suppress(OSError):
            file.unlink()
    with suppress(OSError):
        folder.rmdir()
