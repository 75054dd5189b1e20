"""rkfd fit"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from rkfd.cli import options
from rkfd.cli.reports import (
    SIDE_HEADINGS,
    points,
    print_errors,
    proof_line,
    result_document,
    side_rows,
)
from rkfd.cli.terminal import INTERRUPTED, print_json, print_table, progress, say, stoppable, tell

if TYPE_CHECKING:
    from rkfd.results.box_result import BoxResult
    from rkfd.results.result import Result


@click.command(
    "fit",
    epilog="\b\nExample:\n  rkfd fit config.yaml\n  rkfd fit config.yaml --tol 1e-8 -o fine.h5",
)
@click.argument("config", type=options.FILE)
@options.result_output
@options.settings
@click.option(
    "--method",
    type=click.Choice(["rkfit", "zolotarev", "remez"]),
    help="Override the config's method.",
)
@options.force
@options.as_json
def command(config: Path, output: Path, force: bool, as_json: bool, **overrides: str | None) -> int:
    """Fit a grid to CONFIG, measure it on every mode, and write it.

    Ctrl-C during the search keeps the best grid so far; a second one abandons it.
    """
    from rkfd.box.model import Box
    from rkfd.config.reader import Config
    from rkfd.jobs.box import fit_box
    from rkfd.jobs.fit import fit_problem, partial_fraction_notes
    from rkfd.results.result import Result, details_of
    from rkfd.results.result_file import check_result_output, stored_frequencies, write_result

    check_result_output(output, force)
    problem = Config(config).with_keys(overrides).problem()
    with progress() as show, stoppable(show) as watch:
        result = (
            fit_box(problem, watch) if isinstance(problem, Box) else fit_problem(problem, watch)
        )
    grids = [result] if isinstance(result, Result) else result.sides.values()
    interrupted = any(details_of(grid).stopped == INTERRUPTED for grid in grids)
    if interrupted and result.status != "ok" and output.exists():
        kept, output = output, output.with_name(f"{output.stem}.interrupted{output.suffix}")
        check_result_output(output, force)
        tell([f"{kept} is unchanged. The best grid so far goes to {output}."])
    replaced = len(stored_frequencies(output))
    write_result(result, output)
    if replaced:
        tell(warnings=[f"{output} held a sweep of {replaced} frequencies. This fit replaces it."])
    summed = partial_fraction_notes(result) if isinstance(result, Result) else []
    tell([*result.notes, *summed], result.warnings)
    if as_json:
        print_json(result_document(result) | {"output": str(output)})
    else:
        _summarise(result, output) if isinstance(result, Result) else _summarise_box(result, output)
        say(f"Wrote {output} under {result.time_convention}; the fit took {result.seconds:.2g} s.")
        say(f"Next: rkfd grid {options.shell(output)}  (or plot, or solve)")
    return 0 if result.status == "ok" else options.NOT_REACHED


def _summarise_box(result: "BoxResult", output: Path) -> None:
    missed = "" if result.status == "ok" else " They do not meet tol."
    say(f"The box and its grids have {result.unknowns:,} unknowns.{missed}", bold=True)
    print_table(SIDE_HEADINGS, side_rows(result))
    say("Those errors and bounds are for each side's Sommerfeld path.")
    if "field" in result.errors:
        say(f"The field's error is {result.errors['field']:.2e} for the worst point source found.")
    else:
        say(f"Measure the field's error with  rkfd solve {options.shell(output)}")


def _summarise(result: "Result", output: Path) -> None:
    from rkfd.config.problem import guide_of
    from rkfd.jobs.fit import layer_nodes, stored_problem

    guide = guide_of(stored_problem(result))
    nodes, modes = layer_nodes(guide), guide.transverse.size
    replaced = guide.exterior.description
    if len(guide.exterior.extents):
        replaced = f"{f'{nodes:,} layer nodes' if nodes else 'the layers'} and {replaced}"
    missed = "" if result.status == "ok" else " It does not meet tol."
    say(f"A grid of {points(result.n)} replaces {replaced}.{missed}", bold=True)
    print_errors(result.errors)
    if proved := proof_line(result):
        say(f"Proved: {proved}")
    say(f"Spectrum: {f'{modes:,} modes, ' if modes else ''}{result.route}.")
    if result.k_inf:
        k_inf = result.k_inf if result.k_inf.imag else result.k_inf.real
        say(f"The grid is for A = T − k_inf², with k_inf = {k_inf:.15g}.")
    if modes:
        say(
            "The grid holds for this operator only; for another, run  rkfd check "
            f"{options.shell(output)} CONFIG"
        )
