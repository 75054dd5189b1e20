"""rkfd grid"""

from pathlib import Path
from typing import Any

import click

from rkfd.cli import options
from rkfd.cli.terminal import print_json, print_messages, report_text, say
from rkfd.exceptions import InputError
from rkfd.formats.output import check_output, write_whole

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
    """Show or export the grid or the PML in FILE."""
    from rkfd.results.exports import export, grid_document
    from rkfd.results.sweep_result import Sweep

    kind = kind or _default_format(output, as_json)
    if output:
        check_output(output, force)
    elif kind in ("mat", "npz"):
        raise InputError(f"--format {kind} is binary, so it needs a file. Add -o grid.{kind}.")
    elif as_json and kind != "json":
        raise InputError(f"--json and --format {kind} both want standard output. Add -o FILE.")
    content = options.one_side(options.read_choice(file, frequency, index), side)
    results = content.results if isinstance(content, Sweep) else [content]
    if any(result and result.status != "ok" for result in results):
        print_messages(warnings=[f"{file} holds a grid that did not reach its tol."])
    data = _table(content).encode() if kind == "table" else export(content, kind)
    if output is None:
        click.echo(data.decode(), nl=False)
        return
    write_whole(output, data)
    if as_json:
        print_json(grid_document(content) | {"output": str(output)})
    else:
        say(f"Wrote {output} as {kind}.")


def _default_format(output: Path | None, as_json: bool) -> str:
    """Return the export format that the suffix of `output` names, where --format is absent.

    With no output file it is "json" under --json, and otherwise "table".
    """
    if output is None:
        return "json" if as_json else "table"
    suffix = output.suffix.lower()[1:]
    if suffix not in (*FORMATS, "txt"):
        raise InputError(f"{output}: the suffix names no format. Add --format {'|'.join(FORMATS)}.")
    return "table" if suffix == "txt" else suffix


def _table(content: Any) -> str:
    """Return the text that `rkfd grid` prints: a result's steps, or a sweep's overview."""
    from rkfd.problems.kinds import kind_of
    from rkfd.results.sweep_result import Sweep
    from rkfd.sweeps.report import sweep_table

    if not isinstance(content, Sweep):
        return report_text(kind_of(content).report.steps(content))
    advice = "Show one grid with --frequency or --index; --format exports them all."
    return report_text([sweep_table(content), advice])
