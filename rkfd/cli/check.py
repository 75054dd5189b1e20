"""rkfd check"""

from pathlib import Path

import click

from rkfd.cli import options
from rkfd.cli.terminal import print_json, print_messages, print_report, say
from rkfd.problems.report import Title, decibels, error_facts, members, points


@click.command("check", epilog="\b\nExample:\n  rkfd check out.h5 wider.yaml --tol 1e-4")
@click.argument("file", type=options.FILE)
@click.argument("config", type=options.FILE)
@click.option(
    "--tol",
    metavar="T",
    help="The relative error to allow. Default: the config's tol, or else the result's.",
)
@options.verify
@options.frequency_choice
@options.as_json
def command(
    file: Path,
    config: Path,
    tol: str | None,
    verify: bool | None,
    frequency: float | None,
    index: int | None,
    as_json: bool,
) -> int:
    """Find the error of the result in FILE on another CONFIG.

    The exit status is 3 if it misses tol there. A grid from a sweep is measured at its own
    frequency.
    """
    from rkfd.problems.reader import Config
    from rkfd.problems.verdict import judge

    result, chosen = options.read_one(file, frequency, index)
    other = Config(config).with_keys({"tol": tol, "verify": verify})
    if chosen is not None and not ("k_inf" in other.fields and "halfspace" not in other.fields):
        other = other.at_frequency(chosen)
        print_messages(
            [f"The grid is for the frequency {chosen:.7g}, so the config is taken there."]
        )
    verdict = judge(result, other.problem())
    print_messages(verdict.checked.notes, verdict.checked.warnings)
    if as_json:
        document = members(verdict, "status tol") | members(
            verdict.checked, "errors certificate notes warnings"
        )
        level = decibels(verdict.checked.errors.get("reflection", 0))
        print_json({"n": result.n, **document, "reflection_db": level})
    elif verdict.checked.is_predicted:
        heading = Title(f"The PML of up to {result.n} cells in {file}, on {config}:")
        facts = {
            "field": f"{verdict.checked.errors['field']:.2e}  predicted, for the worst point source"
        }
        print_report(heading, facts, verdict.sentence)
    else:
        heading = Title(f"The grid of {points(result.n)} in {file}, measured on {config}:")
        print_report(heading, error_facts(verdict.checked.errors), verdict.sentence)
        proof = verdict.checked.certificate
        if proof and not proof["verified"]:
            say("The file's certificate does not hold for this config, and proves nothing here.")
        elif proof and proof["n"]:
            say(
                f"The certificate is verified: every grid of {points(proof['n'])} has a "
                f"worst_mode above {proof['bound']:.2e}."
            )
    return options.NOT_REACHED if verdict.status == "not_reached" else 0
