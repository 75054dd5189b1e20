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

ProgressCounter = Callable[[int, int], None]  # how many are done, and of how many
SAME_FREQUENCY = 1e-12  # relative: 0.3 in a list is the 0.30000000000000004 of a range


class SweepRun(NamedTuple):
    """The two views of a finished sweep."""

    requested: Sweep  # the frequencies of this run, in their order
    whole: Sweep  # the file: those, and the ones that it held before


def run_sweep(
    config: Config,
    frequencies: ArrayLike,
    path: Path,
    jobs: int | None,
    scheduler: str | None,
    force: bool,
    count: ProgressCounter = lambda done, total: None,
    warn: Callable[[str], None] = lambda message: None,
    may_fork: bool = False,
) -> SweepRun:
    """Fit `config` at each frequency that has no reusable result, and write the sweep's file.

    The fits run in `jobs` local processes (None for one per core), or on the Dask `scheduler`. Each
    result is saved in `parts_folder(path)` as it arrives, so that an interrupted run resumes. Other
    frequencies that `path` holds are kept, and `force` replaces a file of another problem.

    `count(done, total)` reports progress, and `warn` gets messages for the user. `may_fork` lets
    local workers be forked, which is safe only in rkfd's own command.
    """
    if jobs is not None and (scheduler or jobs < 1):
        raise InputError("give --jobs as 1 or more, or --scheduler, but not both.")
    destination = Destination(path, force)
    earlier = destination.earlier()
    values = _snapped_to_stored(_checked_frequencies(frequencies), earlier)
    problems = _pose_problems(config, values)
    keys = [fingerprint(problem) for problem in problems]
    known_keys = dict(zip(values.tolist(), keys, strict=True))
    stored = _stored_outcomes(destination, config, known_keys)
    folder = parts_folder(path)
    reusable = _reusable_results(earlier, folder, keys, problems[0].settings.verify)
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
                    _save_part(outcome, folder / f"{keys[index]}.h5")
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
    requested = whole = _as_sweep(pairs, reused)
    if stored.keys() - known_keys.keys():
        whole = _as_sweep(sorted((stored | dict(pairs)).items()), reused)
    message = destination.write(whole, problems[0])
    _remove_parts(folder, keys)
    if message:
        warn(message)
    return SweepRun(requested, whole)


def _quality(outcome: Outcome) -> int:
    """Rank an outcome: 2 if it meets `tol`, 1 if it misses it, and 0 for a failure's message."""
    if isinstance(outcome, str):
        return 0
    return 2 if outcome.status == "ok" else 1


def _as_sweep(pairs: list[tuple[float, Outcome]], reused: int) -> Sweep:
    """Return the `Sweep` of (frequency, outcome) pairs, where a string outcome is a failure.

    `reused` counts the results that came from an earlier run.
    """
    frequencies, outcomes = zip(*pairs, strict=True)
    results = tuple(None if isinstance(outcome, str) else outcome for outcome in outcomes)
    failures = {i: str(outcome) for i, outcome in enumerate(outcomes) if results[i] is None}
    return Sweep(np.array(frequencies), results, failures, reused)


def _snapped_to_stored(frequencies: Array, earlier: Any) -> Array:
    """Return `frequencies`, each replaced by a stored one that differs only by rounding.

    `earlier` is what the output file holds. Unless that is a `Sweep`, nothing changes.
    """
    if not isinstance(earlier, Sweep):
        return frequencies
    stored = np.sort(earlier.frequencies)
    closest = stored[nearest(stored, frequencies)]
    return np.where(np.abs(closest / frequencies - 1) <= SAME_FREQUENCY, closest, frequencies)


def _stored_outcomes(
    destination: Destination, config: Config, known_keys: dict[float, str]
) -> dict[float, Outcome]:
    """Return, by frequency, the results and failures that the output file has for `config`.

    If the file holds a sweep of another problem, that raises `InputError`, or with `force` gives an
    empty dict. `known_keys` has the fingerprints that are already computed, by frequency.
    """
    earlier = destination.earlier()
    if not isinstance(earlier, Sweep):
        return {}
    outcomes: dict[float, Outcome] = {}
    for index, frequency in enumerate(earlier.frequencies.tolist()):
        result = earlier.results[index]
        if result and result.problem:
            key = known_keys.get(frequency) or _fingerprint_at(config, frequency)
            if key != fingerprint(result.problem):
                if destination.force:
                    return {}
                raise InputError(
                    f"{destination.path}: the file holds a sweep of another problem, or one with "
                    f"other settings, which this would replace. {REMEDY}"
                )
        outcomes[frequency] = result or earlier.failures[index]
    return outcomes


def _fingerprint_at(config: Config, frequency: float) -> str | None:
    """Return the fingerprint of `config` at this frequency, or None if it is invalid there."""
    try:
        return fingerprint(config.at_frequency(frequency).problem())
    except InputError:
        return None


def _pose_problems(config: Config, frequencies: Array) -> list[Any]:
    """Return the checked problem of `config` at each frequency.

    Raises `InputError` if the config does not depend on frequency, or the sweep is too large.
    """
    if "k_inf" in config.fields and not {"frequency", "wavelength"} & set(config.fields):
        config.fields["k_inf"].fail(
            "a sweep varies the frequency, so it needs velocities or indices. Give `halfspace: "
            "{velocity: ...}`, a profile, `operator.weight`, or "
            "`wavelength` with `halfspace: {index: ...}`."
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
    """Return the folder where a sweep into `path` saves each result until all are done."""
    return path.with_name(path.name + ".parts")


def _checked_frequencies(frequencies: ArrayLike) -> Array:
    """Return the frequencies as a 1-D array of positive floats, or raise `InputError`."""
    values = np.atleast_1d(frequencies)
    usable = (
        values.ndim == 1 and values.dtype.kind in "iuf" and 1 <= len(values) <= limits.FREQUENCIES
    )
    if not usable or not np.all((values > 0) & np.isfinite(values)):
        raise InputError(f"frequencies: give from 1 to {limits.FREQUENCIES:,} positive numbers.")
    return values.astype(float)


def _reusable_results(
    earlier: Any, folder: Path, keys: list[str], verify: bool | None
) -> dict[str, Any]:
    """Return, by fingerprint, the existing results that need no new fit.

    They come from `earlier`, which is what the output file holds (a result, a `Sweep` or None), and
    from the parts that an interrupted run left in `folder` for the fingerprints `keys`. `verify` is
    the config's setting.
    """
    results = list(earlier.results) if isinstance(earlier, Sweep) else [earlier]
    for key in set(keys):
        with suppress(InputError):  # absent or damaged: fit it again
            results.append(read_file(folder / f"{key}.h5"))
    return {
        fingerprint(result.problem): result
        for result in results
        if result and result.problem and _is_reusable(result, verify)
    }


def _is_reusable(result: Any, verify: bool | None) -> bool:
    """Return whether a stored result can stand in for a new fit of the same problem.

    It cannot if `verify` asks for a field error that it lacks, or if its search was ended early.
    Nor can it if another version of rkfd fitted it, which may have had a fault that is now mended.
    """
    if verify and "field" not in result.errors:
        return False
    details = [grid.details for grid in kind_of(result).grids(result)]
    return all(d.version == __version__ and not d.stopped for d in details)


def _save_part(result: Any, file: Path) -> None:
    """Write one finished result into the folder of parts, making the folder if need be."""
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


def _remove_parts(folder: Path, keys: list[str]) -> None:
    """Delete the parts with the fingerprints `keys`, and then `folder` if it is empty.

    Temporary files go too. The parts of another, interrupted sweep stay for it to resume from.
    """
    for file in [*(folder / f"{key}.h5" for key in keys), *folder.glob(".*.tmp")]:
        with suppress(OSError):
            file.unlink()
    with suppress(OSError):
        folder.rmdir()
