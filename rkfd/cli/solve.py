"""rkfd solve"""

import io
from pathlib import Path

import click

from rkfd import limits
from rkfd.cli import options
from rkfd.cli.terminal import print_json, print_messages, print_report, progress
from rkfd.exceptions import InputError
from rkfd.formats.output import check_output, write_whole
from rkfd.plots.files import check_picture, save_picture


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
@click.option(
    "--component",
    type=click.Choice(["z", "y", "x"]),
    help="The direction of a force or a current. Default: z.",
)
@click.option("-o", "--output", type=options.FILE, help="Write the field to this .npy file.")
@click.option("--plot", type=options.FILE, help="Draw the field: PNG, SVG or PDF by suffix.")
@options.frequency_choice
@options.force
@options.as_json
def command(
    file: Path,
    sources: tuple[str, ...],
    component: str | None,
    output: Path | None,
    plot: Path | None,
    frequency: float | None,
    index: int | None,
    force: bool,
    as_json: bool,
) -> int:
    """Solve with the boundary in FILE, and measure the error.

    A waveguide's field is compared with that of the exact Dirichlet-to-Neumann map, and a box's
    with that of a far more accurate boundary. In the time domain, -o writes snapshots. The exit
    status is 3 if a box's field misses its tol.
    """
    import numpy as np

    from rkfd.config.node import Node
    from rkfd.problems.kinds import kind_of

    if plot:
        check_picture(plot, force)
    if output:
        if output.suffix.lower() != ".npy":
            raise InputError(f"{output}: the field is a NumPy file. Give a name that ends in .npy.")
        check_output(output, force)
    places = [[Node(part, "--source").real() for part in text.split(",")] for text in sources]
    result, _ = options.read_one(file, frequency, index)
    kind = kind_of(result)
    with progress() as show:
        solution = kind.solve(result, places or None, component, show)
    report, document = kind.report.solved(solution)
    print_messages(solution.notes, document.get("warnings", ()))
    if (plot or output) and solution.field is None:
        raise InputError(
            f"the field is kept for at most {limits.KEPT_FIELD:,} modes. Leave out --plot and -o."
        )
    if output:
        buffer = io.BytesIO()
        np.save(buffer, np.asarray(solution.field))
        with buffer.getbuffer() as content:
            write_whole(output, content)
    if plot:
        save_picture(kind.pictures.field_figure(solution, result), plot)
    if as_json:
        print_json(document)
    else:
        print_report(*report, *(f"Wrote {file}." for file in (output, plot) if file))
    return options.NOT_REACHED if document.get("status") == "not_reached" else 0
