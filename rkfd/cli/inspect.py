"""rkfd inspect"""

from dataclasses import asdict
from pathlib import Path

import click

from rkfd.cli import options
from rkfd.cli.terminal import print_json, print_messages, print_report, progress
from rkfd.problems.report import Title, shell_quoted


@click.command("inspect", epilog="\b\nExample:\n  rkfd inspect config.yaml\n  rkfd inspect out.h5")
@click.argument("config", metavar="FILE", type=options.FILE)
@options.as_json
def command(config: Path, as_json: bool) -> None:
    """Describe a config's problem, or a result file."""
    from rkfd.cli.description import describe_file
    from rkfd.problems.kinds import kind_of
    from rkfd.problems.reader import Config, is_hdf5

    if is_hdf5(config):
        report, document = describe_file(config)
        print_messages(warnings=document.get("warnings", ()))
        print_json(document) if as_json else print_report(*report)
        return
    problem = Config(config).problem()
    with progress() as show:
        inspection = kind_of(problem).inspect(problem, show)
    print_messages(inspection.notes, inspection.warnings)
    if as_json:
        print_json(asdict(inspection))
        return

    facts = kind_of(problem).report.inspection(inspection)
    print_report(Title(f"{config}:"), facts, f"Next: rkfd fit {shell_quoted(config)}")
