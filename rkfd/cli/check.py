"""rkfd check"""

from pathlib import Path

import click

from rkfd.cli import options
from rkfd.cli.reports import points, print_errors
from rkfd.cli.terminal import print_json, say, tell


@click.command("check", epilog="\b\nExample:\n  rkfd check out.h5 wider.yaml --tol 1e-4")
@click.argument("file", type=options.FILE)
@click.argument("config", type=options.FILE)
@click.option("--tol", metavar="T", help="The error to hold the grid to. Default: the config's.")
@options.frequency_choice
@options.as_json
def command(
    file: Path,
    config: Path,
    tol: str | None,
    frequency: float | None,
    index: int | None,
    as_json: bool,
) -> int:
    """Measure the grid in FILE on another CONFIG.

    Exits 3 if it misses the tol there.
    """
    from rkfd.config.problem import settings_of
    from rkfd.config.reader import Config
    from rkfd.jobs.fit import check_grid
    from rkfd.results.result import decibels

    result = options.read_one(file, frequency, index)
    problem = Config(config).problem({"tol": tol})
    errors, settings = check_grid(result, problem), settings_of(problem)
    name = settings.objective.replace("-", "_")
    missed = settings.tol is not None and errors[name] > settings.tol
    differs = result.time_convention != problem.time_convention
    notes = [
        f"The grid is under {result.time_convention}; it was conjugated for this config."
    ] * differs
    tell([*problem.notes, *notes], problem.warnings)
    if as_json:
        status = "not_reached" if missed else "ok"
        level = decibels(errors["reflection"])
        print_json(
            {
                "n": result.n,
                "status": status,
                "tol": settings.tol,
                "errors": errors,
                "reflection_db": level,
            }
        )
    else:
        say(f"The grid of {points(result.n)} in {file}, measured on {config}:", bold=True)
        print_errors(errors)
        if settings.tol is not None:
            verdict = "misses" if missed else "meets"
            remedy = " Fit this config, or use `intervals` that cover both." * missed
            say(f"Its {name} {verdict} tol = {settings.tol:g}.{remedy}")
    return options.NOT_REACHED if missed else 0
