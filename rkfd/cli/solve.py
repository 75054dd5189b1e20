"""rkfd solve"""

import io
from pathlib import Path
from typing import TYPE_CHECKING

import click

from rkfd.cli import options
from rkfd.cli.terminal import number, print_facts, print_json, progress, say, tell
from rkfd.exceptions import InputError
from rkfd.formats.output import check_output, write_whole
from rkfd.plots.files import check_picture, save_picture

if TYPE_CHECKING:
    from rkfd.jobs.box import BoxSolution
    from rkfd.jobs.solve import Solution

_SHARED_KEYS = ("error", "unknowns", "unknowns_uncompressed", "seconds", "notes")
_GUIDE_KEYS = (*_SHARED_KEYS, "solver", "seconds_uncompressed")
_BOX_KEYS = (*_SHARED_KEYS, "errors", "status", "tol", "warnings")


@click.command(
    "solve",
    epilog="\b\nExample:\n  rkfd solve out.h5 --plot field.png\n"
    "  rkfd solve box.h5 --source 40,2500 -o field.npy",
)
@click.argument("file", type=options.FILE)
@click.option(
    "--source",
    "sources",
    metavar="Z,[Y,]X",
    multiple=True,
    help="In a box: a point source, in lengths from the first node. May be repeated.",
)
@click.option("-o", "--output", type=options.FILE, help="Write the field to this .npy file.")
@click.option("--plot", type=options.FILE, help="Draw the field: PNG, SVG or PDF by suffix.")
@options.frequency_choice
@options.force
@options.as_json
def command(
    file: Path,
    sources: tuple[str, ...],
    output: Path | None,
    plot: Path | None,
    frequency: float | None,
    index: int | None,
    force: bool,
    as_json: bool,
) -> int:
    """Solve a Helmholtz problem closed by the grids in FILE, and measure the field's error.

    A guide's field is compared with that of the exact closure, and a box's with that of much finer
    grids. Exits 3 if a box's field misses its tol.
    """
    import numpy as np

    from rkfd.formats.node import Node
    from rkfd.jobs.box import BoxSolution
    from rkfd.jobs.solve import LARGEST_FIELD, solve_result

    if plot:
        check_picture(plot, force)
    if output:
        if output.suffix.lower() != ".npy":
            raise InputError(f"{output}: the field is a NumPy file. Give a name that ends in .npy.")
        check_output(output, force)
    places = [[Node(part, "--source").real() for part in text.split(",")] for text in sources]
    result, _ = options.read_one(file, frequency, index)
    with progress() as show:
        solution = solve_result(result, places or None, show)
    tell(solution.notes, getattr(solution, "warnings", ()))
    if (plot or output) and solution.field is None:
        raise InputError(
            f"the field is kept for at most {LARGEST_FIELD:,} modes. Leave out --plot and -o."
        )
    if output:
        np.save(buffer := io.BytesIO(), np.asarray(solution.field))
        with buffer.getbuffer() as content:
            write_whole(output, content)
    if plot:
        from rkfd.plots.field import field_figure

        save_picture(field_figure(solution, result), plot)
    if as_json:
        keys = _BOX_KEYS if isinstance(solution, BoxSolution) else _GUIDE_KEYS
        print_json({key: getattr(solution, key) for key in keys})
    else:
        _summarise_box(solution) if isinstance(solution, BoxSolution) else _summarise(solution)
        for written in filter(None, (output, plot)):
            say(f"Wrote {written}.")
    return options.NOT_REACHED if getattr(solution, "status", "") == "not_reached" else 0


def _summarise(solution: "Solution") -> None:
    seconds = solution.seconds_uncompressed
    uncompressed = "" if seconds is None else f", {seconds:.2g} s"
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
            ("with the layers", f"{solution.unknowns_uncompressed:,} unknowns{uncompressed}"),
        ]
    )


def _summarise_box(solution: "BoxSolution") -> None:
    say(
        f"{solution.unknowns:,} unknowns, factored in {solution.seconds:.2g} s. The field's error, "
        "against much finer grids:",
        bold=True,
    )
    print_facts(
        ("source at " + ",".join(f"{x:g}" for x in place), number(error))
        for place, error in zip(solution.sources, solution.errors, strict=True)
    )
