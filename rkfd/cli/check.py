"""rkfd check"""

from pathlib import Path

import click

from rkfd.cli import options
from rkfd.cli.reports import points, print_errors
from rkfd.cli.terminal import print_json, say, tell


@click.command("check", epilog="\b\nExample:\n  rkfd check out.h5 wider.yaml --tol 1e-4")
@click.argument("file", type=options.FILE)
@click.argument("config", type=options.FILE)
@click.option(
    "--tol",
    metavar="T",
    help="The error to hold the grid to. Default: the config's, or else the grid's.",
)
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

    Exits 3 if it misses the tol there. A grid from a sweep is measured at its own frequency.
    """
    from rkfd.config.reader import Config
    from rkfd.jobs.check import judge
    from rkfd.results.result import decibels

    result, chosen = options.read_one(file, frequency, index)
    other = Config(config).with_keys({"tol": tol})
    if chosen is not None and not ("k_inf" in other.fields and "halfspace" not in other.fields):
        other = other.at_frequency(chosen)
        tell([f"The grid is for the frequency {chosen:.7g}, so the config is taken there."])
    verdict = judge(result, other.problem())
    tell(verdict.notes, verdict.warnings)
    if as_json:
        print_json(
            {
                "n": result.n,
                "status": verdict.status,
                "tol": verdict.tol,
                "errors": verdict.errors,
                "certificate": verdict.certificate,
                "reflection_db": decibels(verdict.errors["reflection"]),
            }
        )
    else:
        say(f"The grid of {points(result.n)} in {file}, measured on {config}:", bold=True)
        print_errors(verdict.errors)
        say(verdict.sentence)
        if (proof := verdict.certificate) and not proof["verified"]:
            say("The file's certificate does not hold for this config, and proves nothing here.")
        elif proof and proof["n"]:
            say(
                f"The certificate is verified: every grid of {points(proof['n'])} has a "
                f"worst_mode above {proof['bound']:.2e}."
            )
    return options.NOT_REACHED if verdict.status == "not_reached" else 0
