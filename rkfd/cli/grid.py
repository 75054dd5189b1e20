"""rkfd grid"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from rkfd.cli import options, reports
from rkfd.cli.terminal import number, print_json, say, table_text, tell
from rkfd.exceptions import InputError
from rkfd.formats.output import check_output, write_whole

if TYPE_CHECKING:
    from rkfd.results.box_result import BoxResult
    from rkfd.results.result import Result
    from rkfd.results.sweep_result import Sweep

FORMATS = ("table", "csv", "json", "mat", "npz")


@click.command("grid", epilog="\b\nExample:\n  rkfd grid out.h5\n  rkfd grid out.h5 -o grid.mat")
@click.argument("file", type=options.FILE)
@click.option(
    "--format",
    "kind",
    type=click.Choice(FORMATS),
    help="Default: by the suffix of -o, or else table.",
)
@click.option("-o", "--output", type=options.FILE, help="Write to this file.")
@options.frequency_choice
@options.side
@options.force
@options.as_json
def command(
    file: Path,
    kind: str | None,
    output: Path | None,
    frequency: float | None,
    index: int | None,
    side: str | None,
    force: bool,
    as_json: bool,
) -> None:
    """Show or export the grid in FILE, with every digit."""
    from rkfd.results.exports import export, grid_document

    kind = kind or _kind_of(output, as_json)
    if output:
        check_output(output, force)
    elif kind in ("mat", "npz"):
        raise InputError(f"--format {kind} is binary, so it needs a file. Add -o grid.{kind}.")
    elif as_json and kind != "json":
        raise InputError(f"--json and --format {kind} both want standard output. Add -o FILE.")
    content = options.one_side(options.read_choice(file, frequency, index), side)
    results = getattr(content, "results", [content])
    if any(result and result.status != "ok" for result in results):
        tell(warnings=[f"{file} holds a grid that did not reach its tol."])
    data = _table(content).encode() if kind == "table" else export(content, kind)
    if output is None:
        click.echo(data.decode(), nl=False)
        return
    write_whole(output, data)
    if as_json:
        print_json(grid_document(content) | {"output": str(output)})
    else:
        say(f"Wrote {output} as {kind}.")


def _kind_of(output: Path | None, as_json: bool) -> str:
    if output is None:
        return "json" if as_json else "table"
    suffix = output.suffix.lower()[1:]
    if suffix not in (*FORMATS, "txt"):
        raise InputError(f"{output}: the suffix names no format. Add --format {'|'.join(FORMATS)}.")
    return "table" if suffix == "txt" else suffix


def _table(content: "Result | BoxResult | Sweep") -> str:
    from rkfd.results.box_result import BoxResult
    from rkfd.results.result import Result

    if isinstance(content, BoxResult):
        tables = [f"{name}: {_table(side)}\n" for name, side in content.sides.items()]
        axes = [
            [axis, str(size), str(part.start), str(part.stop - 1)]
            for axis, size, part in zip(
                content.problem.axes, content.shape, content.interior, strict=True
            )
        ]
        summary = table_text(["axis", "nodes", "model's first", "model's last"], axes)
        return (
            f"{''.join(tables)}{summary}-o or --format exports each axis's steps and cells too.\n"
        )
    if not isinstance(content, Result):
        table = table_text(reports.SWEEP_HEADINGS, reports.sweep_rows(content))
        return f"{table}Show one grid with --frequency or --index; --format exports them all.\n"
    steps = zip(content.grid.primal, content.grid.dual, strict=True)
    rows = [
        [str(j), *(f"{z.real:.16e}{z.imag:+.16e}j" for z in pair)] for j, pair in enumerate(steps)
    ]
    errors = ", ".join(f"{name} {number(value)}" for name, value in content.errors.items())
    title = f"{reports.points(content.n)} under {content.time_convention}; {errors}"
    return f"{title}\n{table_text(['j', 'primal: node j to j+1', 'dual: cell of node j'], rows)}"
