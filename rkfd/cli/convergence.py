"""rkfd convergence"""

from pathlib import Path
from typing import Any

import click

from rkfd import limits
from rkfd.cli import options
from rkfd.cli.terminal import print_json, print_messages, print_report, progress, say
from rkfd.config.examples import examples
from rkfd.formats.output import check_output, write_whole
from rkfd.plots.files import check_picture, save_picture


@click.command(
    "convergence",
    epilog="\b\nExample:\n  rkfd convergence config.yaml --nmax 25 --plot convergence.png",
)
@click.argument("config", type=options.FILE, required=False)
@click.option(
    "--nmax",
    type=click.IntRange(1, limits.DEGREE),
    default=25,
    show_default=True,
    help="The largest number of points or cells.",
)
@options.objective
@click.option(
    "--method", type=click.Choice(["rkfit", "plain-rkfit"]), help="Override the config's method."
)
@click.option("--csv", "csv_file", type=options.FILE, help="Write the table to this file.")
@click.option("--plot", type=options.FILE, help="Draw it: PNG, SVG or PDF by suffix.")
@options.force
@options.as_json
def command(
    config: Path | None,
    nmax: int,
    objective: str | None,
    method: str | None,
    csv_file: Path | None,
    plot: Path | None,
    force: bool,
    as_json: bool,
) -> None:
    """Show the error against the number of points or cells.

    With no CONFIG it takes ./config.yaml, or else the paper's 1-D example.
    """
    from rkfd.problems.kinds import kind_of
    from rkfd.problems.reader import Config
    from rkfd.results.exports import as_csv

    if csv_file:
        check_output(csv_file, force)
    if plot:
        check_picture(plot, force)
    if config is None and Path("config.yaml").exists():
        config = Path("config.yaml")
        print_messages(["No CONFIG was given, so this is for ./config.yaml."])
    elif config is None:
        config = examples()["laplacian_1d"]
        print_messages(
            ["There is no ./config.yaml, so this is for the paper's 1-D example, laplacian_1d."]
        )
    problem = Config(config).with_keys({"objective": objective, "method": method}).problem()
    kind = kind_of(problem)
    with progress() as show:
        study = kind.convergence(problem, nmax, show)
    print_messages([*problem.notes, *study.notes], study.warnings)

    report, rows = kind.report.studied(study, config.name)
    if csv_file:
        flat = [_flattened(row) for row in rows]
        write_whole(csv_file, as_csv(list(flat[0]), [list(row.values()) for row in flat]))
    if plot:
        save_picture(kind.pictures.convergence_figure(study), plot)
    if as_json:
        print_json({"config": str(config), "objective": study.objective, "rows": rows})
        return
    print_report(*report)
    for written in filter(None, (csv_file, plot)):
        say(f"Wrote {written}.")


def _flattened(row: dict[str, Any]) -> dict[str, Any]:
    """Flatten a row for CSV, so that {"remez": {"l2": x}} becomes {"remez_l2": x}."""
    flat: dict[str, Any] = {}
    for key, value in row.items():
        flat |= (
            {f"{key}_{k}": v for k, v in value.items()} if isinstance(value, dict) else {key: value}
        )
    return flat
