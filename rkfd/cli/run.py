"""rkfd run, and rkfd audit"""

import json
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from rkfd.cli import options
from rkfd.cli.terminal import printable, tell
from rkfd.exceptions import InputError
from rkfd.formats.output import check_output, write_whole

SETTINGS = {"allow_interspersed_args": False}
MOST_WARNINGS = 8


def _shared(command: Callable[..., Any]) -> Callable[..., Any]:
    for add in (
        click.argument("arguments", nargs=-1, type=click.UNPROCESSED),
        click.argument("file", type=options.FILE),
        options.force,
        click.option("--report", type=options.FILE, help="Write every run to this JSON file."),
        click.option(
            "--verify", is_flag=True, help="Also measure each run's error, by running it again."
        ),
        click.option(
            "--tol", metavar="T", help="The relative error to reach. Exits 3 if it is missed."
        ),
    ):
        command = add(command)
    return command


@click.command(
    "run",
    context_settings=SETTINGS,
    epilog="\b\nExample:\n  rkfd run --tol 1e-4 shot.py\n  rkfd run model.in -n 60",
)
@click.option("-n", metavar="N", help="The cells in each of Deepwave's layers.")
@_shared
def command(**given: Any) -> int:
    """Run a Python script or a gprMax input FILE, with fitted layers in its solver.

    That may be Deepwave, Devito, gprMax or Meep. Options come before FILE, and all that follows it
    belongs to the script or to gprMax.
    """
    return _launched(False, **given)


@click.command("audit", context_settings=SETTINGS, epilog="\b\nExample:\n  rkfd audit shot.py")
@_shared
def audit(**given: Any) -> int:
    """Run FILE unchanged, and tell how large its echoes are and how thin its layers could be.

    FILE is a Python script or a gprMax input file. Options come before it.
    """
    return _launched(True, **given)


def _launched(
    is_audit: bool,
    file: Path,
    arguments: tuple[str, ...],
    tol: str | None,
    verify: bool,
    report: Path | None,
    force: bool,
    n: str | None = None,
) -> int:
    from rkfd import limits
    from rkfd.adapters.adapter import aim_of
    from rkfd.adapters.for_gprmax.adapter import is_task_farm, runs_of_all_ranks
    from rkfd.adapters.launch import adapted, is_gprmax_input, launch
    from rkfd.adapters.run import document
    from rkfd.adapters.summary import summary
    from rkfd.config.node import Node

    if n and tol:
        raise InputError("give -n or --tol, not both.")
    if is_gprmax_input(file) and n:
        raise InputError(
            "-n: gprMax's widths are a part of its model, so write `#pml_cells`. For gprMax's own "
            f"-n, put it after {file}."
        )
    cells = Node(n, "-n").integer(1, limits.LAYER_CELLS) if n else None
    aim = aim_of("run", None, cells, Node(tol, "--tol").positive() if tol else None)
    if report:
        check_output(report := report.absolute(), force, _is_report, "a report")
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    with adapted(aim._replace(only_looks=is_audit), verify) as runs:
        status = launch(file, arguments)
    sys.stdout.flush()
    if (
        status == -signal.SIGINT
    ):  # Python itself ends by the signal, so that a shell's loop does too
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        os.kill(os.getpid(), signal.SIGINT)
    mpi = sys.modules.get("mpi4py.MPI")
    world = mpi.COMM_WORLD if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None
    if world and is_task_farm():
        runs = runs_of_all_ranks(world, runs, is_audit or bool(aim.tol or report))
    if not world or world.rank == 0:
        for line in summary(runs, is_audit, aim.tol) if runs or not status else ():
            click.echo(printable(line), err=True)
        tell(
            warnings=list(dict.fromkeys(text for run in runs for text in run.warnings))[
                :MOST_WARNINGS
            ]
        )
        if report:
            text = json.dumps({"runs": [document(run) for run in runs]}, indent=2, allow_nan=False)
            write_whole(report, f"{text}\n".encode())
    return status or options.NOT_REACHED * any(run.misses(aim.tol) for run in runs)


def _is_report(path: Path) -> bool:
    with path.open("rb") as stream:
        return b"".join(stream.read(64).split()).startswith(b'{"runs":[')
