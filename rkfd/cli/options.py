"""Arguments and options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from rkfd.conventions import SIDE_NAMES
from rkfd.exceptions import InputError

Command = TypeVar("Command", bound=Callable[..., Any])

FILE = click.Path(path_type=Path, readable=False)  # the readers give their own, clearer refusals
NOT_REACHED = 3  # the exit status where `tol` is missed

as_json = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object and nothing else."
)
force = click.option("--force", is_flag=True, help="Replace an existing file, whatever it holds.")
objective = click.option(
    "--objective", type=click.Choice(["worst-mode", "l2"]), help="Override the config's objective."
)
side = click.option(
    "--side",
    type=click.Choice(SIDE_NAMES),
    help="In a box: just this side's grid.",
)
verify = click.option(
    "--verify/--no-verify",
    default=None,
    help="Measure the error of a box's field whatever that costs, or never. By default it is "
    "measured only in the frequency domain, and only if that takes about a minute or less.",
)
result_output = click.option(
    "-o", "--output", type=FILE, default="out.h5", show_default=True, help="The result file."
)


def settings(command: Command) -> Command:
    """Add the options that override the fit's settings, such as -n and --tol, to a command."""
    command = click.option(
        "--time-limit", metavar="SECONDS", help="End each search then, and keep its best result."
    )(command)
    command = objective(verify(command))
    command = click.option("--tol", metavar="T", help="The relative error to reach.")(command)
    return click.option(
        "-n", metavar="N", help="The number of grid points, or of cells in each PML."
    )(command)


def frequency_choice(command: Command) -> Command:
    """Add the options --frequency and --index, which select a grid of a sweep, to a command."""
    command = click.option(
        "--index", type=int, help="In a sweep: the grid with this index, from 0."
    )(command)
    return click.option("--frequency", type=float, help="In a sweep: the grid at this frequency.")(
        command
    )


def read_choice(path: Path, frequency: float | None, index: int | None) -> Any:
    """Return a file's result or `Sweep`, or the result that `frequency` or `index` selects."""
    return choose(path, frequency, index)[0]


def choose(path: Path, frequency: float | None, index: int | None) -> tuple[Any, float | None]:
    """Read a result file, and return (content, frequency).

    If `frequency` or `index` selects an entry of a sweep, that is its result and its stored
    frequency. If both are None, it is the file's whole result or `Sweep`, and None.
    """
    from rkfd.results.result_file import read_file
    from rkfd.results.sweep_result import Sweep

    content = read_file(path)
    if frequency is None and index is None:
        return content, None
    if not isinstance(content, Sweep):
        raise InputError(f"{path}: this file holds one grid. Leave out --frequency and --index.")
    values = content.frequencies
    if frequency is not None:
        nearest = int(abs(values - frequency).argmin())
        if index is not None:
            raise InputError("give --frequency or --index, not both.")
        if not abs(values[nearest] - frequency) <= 1e-5 * values[nearest]:
            raise InputError(
                f"{path}: --frequency: there is no grid at {frequency:g}. The nearest is at "
                f"{values[nearest]:.7g} (--index {nearest})."
            )
        index = nearest
    if index is None or not 0 <= index < len(values):
        raise InputError(f"{path}: --index: give a number from 0 to {len(values) - 1}.")
    result = content.results[index]
    if result is None:
        raise InputError(f"{path}: the fit at {values[index]:g} failed: {content.failures[index]}")
    return result, float(values[index])


def read_one(path: Path, frequency: float | None, index: int | None) -> tuple[Any, float | None]:
    """Return (result, frequency) for a file's single result, or the selected one of a sweep.

    The frequency is None for a single result. A sweep with nothing selected raises `InputError`.
    """
    from rkfd.results.sweep_result import Sweep

    content, chosen = choose(path, frequency, index)
    if isinstance(content, Sweep):
        raise InputError(
            f"{path}: this file holds a sweep. Choose a grid with --frequency or --index."
        )
    return content, chosen


def one_side(content: Any, side: str | None) -> Any:
    """Return the part of a box's result that --side names, or all `content` if `side` is None."""
    from rkfd.problems.kinds import kind_of
    from rkfd.results.sweep_result import Sweep

    sides = () if isinstance(content, Sweep) else kind_of(content).sides(content)
    if side and side not in sides:
        known = f"Choose from {', '.join(sides)}." if sides else "It is for one box; leave it out."
        raise InputError(f"--side: there is no grid for the {side}. {known}")
    return kind_of(content).one_side(content, side) if side else content
