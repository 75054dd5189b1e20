"""The commands `rkfd run` and `rkfd audit`, which start a user's script."""

import json
import os
import signal
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rkfd import limits
from rkfd.cli import options
from rkfd.cli.terminal import print_messages, printable
from rkfd.exceptions import InputError
from rkfd.formats.numbers import NotANumber, parse_number, quoted
from rkfd.formats.output import check_output, write_whole
from rkfd.plots.files import check_picture, save_picture

if TYPE_CHECKING:
    from rkfd.adapters.journal import Entry

SETTINGS = {"allow_interspersed_args": False}
MOST_WARNINGS = 8


def _common_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the arguments and the options that both commands have."""
    for add in (
        click.argument("arguments", nargs=-1, type=click.UNPROCESSED),
        click.argument("file"),
        click.option("-m", "is_module", is_flag=True, help="FILE is a module, as for `python -m`."),
        options.force,
        click.option("--report", type=options.FILE, help="Write every run to this JSON file."),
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
@click.option(
    "-n",
    metavar="N",
    type=click.IntRange(1, limits.LAYER_CELLS),
    help="The cells in each PML of Deepwave or Devito.",
)
@click.option("--verify", is_flag=True, help="Also measure each run's error, by repeating it.")
@_common_options
def command(**given: Any) -> int:
    """Run a Python script or a gprMax input FILE, with a fitted PML in its solver.

    That may be Deepwave, Devito, gprMax or Meep. Options come before FILE, and all that follows it
    belongs to the script or to gprMax.
    """
    return _launched(False, **given)


@click.command(
    "audit",
    context_settings=SETTINGS,
    epilog="\b\nExample:\n  rkfd audit shot.py\n  rkfd audit --plot reflections.png model.in",
)
@click.option(
    "--verify/--no-verify",
    default=True,
    help="Measure the reflections, which is the default, or only predict them.",
)
@click.option(
    "--plot",
    type=options.FILE,
    help="Draw the recorded data, the reflection and its spectrum in this PNG, SVG or PDF file.",
)
@_common_options
def audit(**given: Any) -> int:
    """Run FILE unchanged, measure its boundary reflections, and name their causes and remedies.

    FILE is a Python script or a gprMax input file, and options come before it. A few of its runs
    are repeated with other boundaries, which takes up to four times as long as the script itself.
    """
    return _launched(True, **given)


@dataclass(frozen=True)
class _Output:
    """A file that rkfd writes after the script has ended, and its state before the script began."""

    path: Path
    state: tuple[int, ...] | None

    @staticmethod
    def state_of(path: Path) -> tuple[int, ...] | None:
        """Return the file's inode, size and time of change, or None if it does not exist."""
        if not path.is_file():
            return None
        status = path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns

    def free_path(self) -> Path:
        """Return its path, or a new name if the script has written that file itself."""
        if self.state_of(self.path) in (None, self.state):
            return self.path
        others = (self.path.with_stem(f"{self.path.stem}-{number}") for number in count(1))
        other = next(path for path in others if not path.exists())
        print_messages(
            warnings=[f"the script wrote {self.path.name}, so rkfd writes {other.name} instead."]
        )
        return other


def _launched(
    is_audit: bool,
    file: str,
    arguments: tuple[str, ...],
    is_module: bool,
    tol: str | None,
    verify: bool,
    report: Path | None,
    force: bool,
    n: int | None = None,
    plot: Path | None = None,
) -> int:
    """Run the script under `rkfd run` or `rkfd audit`, report its runs, and return the exit status.

    The other arguments are the command line's.
    """
    from rkfd.adapters.journal import is_reported_elsewhere, read_journal
    from rkfd.adapters.launch import launch, python_arguments
    from rkfd.adapters.launched import Orders
    from rkfd.adapters.shared_advice import reconcile_advice
    from rkfd.adapters.summary import missed_tol, summary

    words, tolerance = python_arguments(file, is_module), _tolerance(tol)
    _check_options(words, n, tolerance, verify, report, plot, force)
    report_file, plot_file = (x and _Output(x, _Output.state_of(x)) for x in (report, plot))
    with tempfile.TemporaryDirectory(prefix="rkfd-", ignore_cleanup_errors=True) as folder:
        orders = Orders(folder, os.getpid(), is_audit, n, tolerance, verify, plot is not None)
        status = launch([*words, *arguments], orders, lambda line: _say(f"rkfd: {line}"))
        entries, notes = read_journal(Path(folder))
        is_reporting = not is_reported_elsewhere(Path(folder), entries)
        if is_reporting:
            reconcile_advice(entries)
            # A script that failed before any run has said all that there is to say.
            if entries or not status:
                _say("\n".join(summary(entries, is_audit, tolerance)))
            misplaced = _misplaced_options(file, arguments) if entries else []
            _warn([*misplaced, *notes, *(text for entry in entries for text in entry.run.warnings)])
            if report_file:
                _write_report(report_file.free_path(), entries)
            if plot_file:
                _draw(plot_file, entries)
    if status < 0:
        return _end_by_signal(-status)
    is_missed = missed_tol(entries, tolerance) or bool(tolerance and notes)
    return status or (options.NOT_REACHED if is_reporting and is_missed else 0)


def _tolerance(text: str | None) -> float | None:
    """Return the value of `--tol`, which must lie between 0 and 1, or None if it is not given."""
    if text is None:
        return None
    try:
        number = complex(parse_number(text))
    except NotANumber as cause:
        raise InputError(f"--tol: {quoted(text)} {cause}") from None
    if number.imag or not 0 < number.real < 1:
        raise InputError("--tol: a relative error must be above 0 and below 1, such as 1e-4.")
    return number.real


def _check_options(
    words: Sequence[str],
    n: int | None,
    tol: float | None,
    verify: bool,
    report: Path | None,
    plot: Path | None,
    force: bool,
) -> None:
    """Refuse before the script runs whatever would be refused after it."""
    if n and tol:
        raise InputError("give -n or --tol, not both.")
    if n and list(words[:2]) == ["-m", "gprMax"]:
        raise InputError(
            "-n: gprMax's widths are a part of its model, so write `#pml_cells`. For gprMax's own "
            f"-n, put it after {words[-1]}."
        )
    if report:
        check_output(report, force, _is_report, "a report")
    if plot and not verify:
        raise InputError("--plot draws a measurement, so leave out --no-verify.")
    if plot:
        check_picture(plot, force)
    if plot and report and plot.resolve() == report.resolve():
        raise InputError("--plot and --report name the same file. Give each its own.")


def _misplaced_options(file: str, arguments: Sequence[str]) -> list[str]:
    """Return a warning for each of rkfd's options that follows a script which never mentions it."""
    names = {name for x in (command, audit) for option in x.params for name in option.opts}
    names = {name for name in names if name.startswith("--")} | {"--no-verify"}
    misplaced = names & {argument.partition("=")[0] for argument in arguments}
    if not (misplaced and Path(file).is_file()):
        return []
    script = Path(file).read_bytes()
    return [
        f"{name} follows {file}, so it went to the script. To give it to rkfd, put it first."
        for name in sorted(misplaced)
        if name.encode() not in script
    ]


def _say(text: str) -> None:
    click.echo(printable(text), err=True)


def _warn(texts: Sequence[str]) -> None:
    """Show the first few distinct warnings, and count the others."""
    distinct = list(dict.fromkeys(texts))
    print_messages(warnings=distinct[:MOST_WARNINGS])
    if len(distinct) > MOST_WARNINGS:
        print_messages(notes=[f"`--report` lists {len(distinct) - MOST_WARNINGS} more warnings."])


def _write_report(path: Path, entries: Sequence["Entry"]) -> None:
    from rkfd.adapters.run import report_entry

    runs = [report_entry(entry.run) for entry in entries]
    # A figure that is not finite is no figure, and JSON has no word for it.
    runs = json.loads(json.dumps(runs), parse_constant=lambda _: None)
    write_whole(path, f"{json.dumps({'runs': runs}, indent=2)}\n".encode())


def _is_report(path: Path) -> bool:
    with path.open("rb") as stream:
        return b"".join(stream.read(64).split()).startswith(b'{"runs":[')


def _draw(output: _Output, entries: Sequence["Entry"]) -> None:
    """Draw the picture of `--plot`, for the run with the largest measured error."""
    drawable = [x for x in entries if x.run.measured is not None and x.picture.exists()]
    if not drawable:
        print_messages(warnings=[f"{output.path.name} is not drawn, because no run was measured."])
        return
    from rkfd.adapters.picture import audit_figure

    worst = max(drawable, key=lambda entry: entry.run.measured or 0)
    path = output.free_path()
    save_picture(audit_figure(worst), path)
    _say(f"Wrote {path}.")


def _end_by_signal(number: int) -> int:
    """End this process by the signal that ended the script, so that a shell's loop stops at Ctrl-C.

    If the process survives the signal, return the exit status that a shell would give for it.
    """
    with suppress(OSError):  # SIGKILL has no handler to set
        signal.signal(number, signal.SIG_DFL)
    os.kill(os.getpid(), number)
    return 128 + number
