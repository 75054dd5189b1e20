"""rkfd solve"""

from pathlib import Path

import click

from rkfd.cli import options
from rkfd.cli.terminal import number, print_facts, print_json, progress, say, tell
from rkfd.plots.files import check_picture, save_picture

_JSON_KEYS = (
    "error",
    "unknowns",
    "unknowns_uncompressed",
    "solver",
    "seconds",
    "seconds_uncompressed",
    "notes",
)


@click.command("solve", epilog="\b\nExample:\n  rkfd solve out.h5 --plot field.png")
@click.argument("file", type=options.FILE)
@click.option("--plot", type=options.FILE, help="Draw the field: PNG, SVG or PDF by suffix.")
@options.frequency_choice
@options.force
@options.as_json
def command(
    file: Path,
    plot: Path | None,
    frequency: float | None,
    index: int | None,
    force: bool,
    as_json: bool,
) -> None:
    """Solve a Helmholtz problem closed by the grid in FILE.

    The field of a point source is compared with that of the exact closure.
    """
    from rkfd.jobs.solve import solve_with

    if plot:
        check_picture(plot, force)
    result, _ = options.read_one(file, frequency, index)
    with progress() as show:
        solution = solve_with(result, show)
    tell(solution.notes)
    if plot:
        from rkfd.plots.field import field_figure

        save_picture(field_figure(solution, result), plot)
    if as_json:
        print_json({key: getattr(solution, key) for key in _JSON_KEYS})
        return

    seconds = solution.seconds_uncompressed
    uncompressed = "too large to factor" if seconds is None else f"{seconds:.2g} s"
    say(
        f"A point source in {len(solution.x)} interior nodes along x, closed by the grid:",
        bold=True,
    )
    print_facts(
        [
            (
                "error",
                f"{number(solution.error)}  of the interior field, against the exact closure",
            ),
            (
                "with the grid",
                f"{solution.unknowns:,} unknowns, {solution.seconds:.2g} s ({solution.solver})",
            ),
            ("with the layers", f"{solution.unknowns_uncompressed:,} unknowns, {uncompressed}"),
        ]
    )
    if plot:
        say(f"Wrote {plot}.")
