"""rkfd init"""

import difflib
import filecmp
from pathlib import Path

import click

from rkfd.cli import options
from rkfd.cli.terminal import print_json, print_report, say
from rkfd.config.examples import companions, examples, summary
from rkfd.exceptions import InputError
from rkfd.formats.output import check_output, write_whole
from rkfd.problems.report import shell_quoted


def _complete(context: click.Context, parameter: click.Parameter, start: str) -> list[str]:
    """Return the names of the examples that begin with `start`, for shell completion."""
    return [name for name in examples() if name.startswith(start)]


@click.command("init", epilog="\b\nExample:\n  rkfd init --list\n  rkfd init crust")
@click.argument("example", default="starter", shell_complete=_complete)
@click.option(
    "-o",
    "--output",
    type=options.FILE,
    default="config.yaml",
    show_default=True,
    help="The file to write.",
)
@click.option("--list", "list_only", is_flag=True, help="List the examples.")
@options.force
@options.as_json
def command(example: str, output: Path, list_only: bool, force: bool, as_json: bool) -> None:
    """Write a commented config from one of the examples."""
    known = examples()
    if list_only:
        summaries = {name: summary(path) for name, path in known.items()}
        print_json({"examples": summaries}) if as_json else print_report(summaries)
        return
    source = {name.lower(): path for name, path in known.items()}.get(
        example.lower().removesuffix(".yaml")
    )
    if source is None:
        close = difflib.get_close_matches(example, known, n=1)
        guess = f" Did you mean {close[0]}?" if close else ""
        raise InputError(f"there is no example '{example}'.{guess} Choose from {', '.join(known)}.")
    copies = {output: source} | {output.parent / path.name: path for path in companions(source)}
    for target, original in copies.items():
        is_data = target != output
        if is_data and target.is_file() and not filecmp.cmp(target, original, shallow=False):
            raise InputError(
                f"{target}: the example has a data file of this name, and yours differs. Write the "
                "example into another folder with -o, or move your file."
            )
        check_output(target, force or is_data)
    for target, original in copies.items():
        write_whole(target, original.read_bytes())
    if as_json:
        print_json({"example": source.stem, "files": list(map(str, copies))})
    else:
        say(f"Wrote {' and '.join(map(str, copies))}. {summary(source)}")
        say(f"Next: edit it, then run  rkfd fit {shell_quoted(output)}")
