"""rkfd plot"""

from pathlib import Path

import click

from rkfd.cli import options
from rkfd.cli.terminal import print_json, say
from rkfd.exceptions import InputError
from rkfd.plots.files import check_picture, save_picture

PANELS = ("dtn", "error", "poles", "residues", "points", "path", "vectors")


@click.command(
    "plot", epilog="\b\nExample:\n  rkfd plot out.h5\n  rkfd plot out.h5 --only error -o error.pdf"
)
@click.argument("file", type=options.FILE)
@click.option(
    "-o", "--output", type=options.FILE, help="PNG, SVG or PDF by suffix. Default: FILE with .png."
)
@click.option(
    "--only",
    type=click.Choice(PANELS),
    multiple=True,
    help="Draw just this panel. May be repeated.",
)
@options.frequency_choice
@options.side
@options.force
@options.as_json
def command(
    file: Path,
    output: Path | None,
    only: tuple[str, ...],
    frequency: float | None,
    index: int | None,
    side: str | None,
    force: bool,
    as_json: bool,
) -> None:
    """Draw the result or the sweep in FILE."""
    from rkfd.problems.kinds import kind_of
    from rkfd.results.sweep_result import Sweep

    content = options.one_side(options.read_choice(file, frequency, index), side)
    output = output or file.with_suffix(".png")
    check_picture(output, force)
    if not isinstance(content, Sweep):
        figure = kind_of(content).pictures.result_figure(content, only)
    elif only:
        raise InputError(f"{file}: --only is for one grid. Choose it with --frequency or --index.")
    else:
        from rkfd.sweeps.picture import sweep_figure

        figure = sweep_figure(content)
    save_picture(figure, output)
    print_json({"output": str(output)}) if as_json else say(f"Wrote {output}.")
