"""rkfd convergence"""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rkfd import limits
from rkfd.cli import options
from rkfd.cli.terminal import number, print_json, print_table, progress, say, tell
from rkfd.config.examples import examples
from rkfd.formats.output import check_output, write_whole
from rkfd.plots.files import check_picture, save_picture

if TYPE_CHECKING:
    from rkfd.jobs.convergence import Convergence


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
    help="The highest degree.",
)
@options.objective
@click.option("--csv", "csv_file", type=options.FILE, help="Write the table to this file.")
@click.option("--plot", type=options.FILE, help="Draw it: PNG, SVG or PDF by suffix.")
@options.force
@options.as_json
def command(
    config: Path | None,
    nmax: int,
    objective: str | None,
    csv_file: Path | None,
    plot: Path | None,
    force: bool,
    as_json: bool,
) -> None:
    """Show the error against the number of grid points.

    With no CONFIG it takes ./config.yaml, or else the paper's 1-D example.
    """
    from rkfd.config.reader import Config
    from rkfd.jobs.convergence import study_convergence
    from rkfd.results.exports import as_csv

    if csv_file:
        check_output(csv_file, force)
    if plot:
        check_picture(plot, force)
    if config is None and Path("config.yaml").exists():
        config = Path("config.yaml")
        tell(["No CONFIG was given, so this is for ./config.yaml."])
    elif config is None:
        config = examples()["laplacian_1d"]
        tell(["There is no ./config.yaml, so this is for the paper's 1-D example, laplacian_1d."])
    problem = Config(config).with_keys({"objective": objective}).problem()
    with progress() as show:
        study = study_convergence(problem, nmax, show)
    tell([*problem.notes, *_smaller_grids(study)], study.warnings)

    rows = [_document(asdict(row), study.competitor) for row in study.rows]
    if csv_file:
        flat = [_flattened(row) for row in rows]
        write_whole(csv_file, as_csv(list(flat[0]), [list(row.values()) for row in flat]))
    if plot:
        from rkfd.plots.convergence import convergence_figure

        save_picture(convergence_figure(study), plot)
    if as_json:
        print_json({"config": str(config), "objective": study.objective, "rows": rows})
        return
    _print(study, config)
    for written in filter(None, (csv_file, plot)):
        say(f"Wrote {written}.")


def _document(row: dict[str, Any], competitor: str | None) -> dict[str, Any]:
    analytic = row.pop("analytic")
    return row | ({competitor: analytic} if competitor else {})


def _flattened(row: dict[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in row.items():
        flat |= (
            {f"{key}_{k}": v for k, v in value.items()} if isinstance(value, dict) else {key: value}
        )
    return flat


def _smaller_grids(study: "Convergence") -> list[str]:
    first = next((row for row in study.rows if row.points < row.n), None)
    if first is None:
        return []
    return [
        f"From n = {first.n}, some grids have fewer points than n: more cannot lower the error "
        "in double precision."
    ]


def _print(study: "Convergence", config: Path) -> None:
    name, rows = study.objective.replace("-", "_"), study.rows
    columns: dict[str, tuple[list[float | None], str]] = {
        "worst_mode": ([row.worst_mode for row in rows], ""),
        "least_error": ([row.least_error for row in rows], "no grid of n points does better."),
        "l2": ([row.l2 for row in rows], ""),
        "training": ([row.training for row in rows], "on the training vector."),
        "test": ([row.test for row in rows], "on an independent random vector."),
        str(study.competitor): (
            [row.analytic[name] if row.analytic else None for row in rows],
            f"the {name} of that analytic grid.",
        ),
        "rate": ([row.predicted for row in rows], "predicted for a homogeneous medium."),
    }
    if columns["training"][0] in (columns["worst_mode"][0], columns["l2"][0]):
        del columns["training"]
    shown = {key: pair for key, pair in columns.items() if any(x is not None for x in pair[0])}
    say(f"RKFIT on {config.name}, objective {study.objective}:", bold=True)
    print_table(
        ["n", "iter", *shown],
        [
            [
                str(row.n) if row.points == row.n else f"{row.n} ({row.points})",
                str(row.iterations),
                *(number(values[index]) for values, _ in shown.values()),
            ]
            for index, row in enumerate(rows)
        ],
    )
    for key, (_, meaning) in shown.items():
        if meaning:
            say(f"{key}: {meaning}")
