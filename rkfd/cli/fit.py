"""rkfd fit"""

from pathlib import Path

import click

from rkfd.cli import options
from rkfd.cli.terminal import Stoppable, print_json, print_messages, print_report, progress, say
from rkfd.problems.report import shell_quoted


@click.command(
    "fit",
    epilog="\b\nExample:\n  rkfd fit config.yaml\n  rkfd fit config.yaml --tol 1e-8 -o fine.h5",
)
@click.argument("config", type=options.FILE)
@options.result_output
@options.settings
@click.option(
    "--method",
    type=click.Choice(["rkfit", "plain-rkfit", "zolotarev", "remez"]),
    help="Override the config's method.",
)
@options.force
@options.as_json
def command(config: Path, output: Path, force: bool, as_json: bool, **overrides: str | None) -> int:
    """Fit the absorbing boundary for CONFIG, and save it.

    That is a grid in the frequency domain, and a PML in the time domain. Ctrl-C during the search
    keeps the best result so far, and a second one abandons it.
    """
    from rkfd.problems.kinds import kind_of
    from rkfd.problems.reader import Config
    from rkfd.results.destination import Destination

    destination = Destination(output, force)
    destination.check()
    problem = Config(config).with_keys(overrides).problem()
    kind = kind_of(problem)
    with progress() as show, Stoppable(show) as watch:
        result = kind.fit(problem, watch)
    if watch.stop_requested and result.status != "ok" and output.exists():
        kept, output = output, output.with_name(f"{output.stem}.interrupted{output.suffix}")
        destination = Destination(output, force)
        print_messages([f"{kept} is unchanged. The best grid so far goes to {output}."])
    message = destination.write(result)
    print_messages([*result.notes, *kind.report.remarks(result)], result.warnings)
    if message:
        print_messages([message])
    if as_json:
        print_json(kind.report.document(result) | {"output": str(output)})
    else:
        print_report(*kind.report.summary(result, output))
        say(f"Next: rkfd grid {shell_quoted(output)}  (or plot, or solve)")
    return 0 if result.status == "ok" else options.NOT_REACHED
