"""Printing. Users' text goes out as text: no markup, and no control characters."""

import codecs
import json
import signal
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import click

from rkfd.exceptions import one_line
from rkfd.problems.report import Item, Listing, Report, Title
from rkfd.progress import Progress, Stop

SPELLED_OUT = "rkfd-spelled-out"  # the name of the codec error handler `_spell_out`
_SPELLINGS = str.maketrans(
    dict(zip("−–─×·′µ", "---x*'u", strict=True))
    | {"≤": "<=", "≥": ">=", "²": "^2", "³": "^3", "…": "...", "ᴴ": "^H"}
    | {"λ": "lambda", "ρ": "rho", "π": "pi", "κ": "kappa", "σ": "sigma", "α": "alpha"}
    | {"√": "sqrt ", "∇": "nabla ", "ω": "omega", "ε": "eps", "ψ": "psi", "½": "1/2"}
)
LOG_INTERVAL_SECONDS = 5  # between lines of progress in a log


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """Return ASCII for characters that the terminal cannot encode, and where to resume.

    This is a codec error handler. Mathematical symbols are spelled out, as in "lambda", and any
    other character becomes an escape.
    """
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(_SPELLINGS)
    return text.encode("ascii", "backslashreplace").decode(), error.end


codecs.register_error(SPELLED_OUT, _spell_out)


def printable(text: str) -> str:
    """Return `text` with its control characters escaped, apart from its newlines."""
    return "\n".join(map(one_line, text.split("\n")))


def say(text: str) -> None:
    """Print a line on standard output."""
    click.echo(printable(text))


def print_messages(notes: Iterable[str] = (), warnings: Iterable[str] = ()) -> None:
    """Print notes and warnings on standard error, so that they stay out of any JSON."""
    for note in notes:
        click.echo(f"Note: {printable(note)}", err=True)
    for warning in warnings:
        click.secho(f"Warning: {printable(warning)}", err=True, fg="yellow")


def print_json(document: Mapping[str, Any]) -> None:
    click.echo(json.dumps(document, indent=2, allow_nan=False))


def table_text(headings: Sequence[str], rows: Iterable[Sequence[str]], colour: bool = False) -> str:
    """Return a table of right-aligned columns as text, styled if `colour` and on a terminal."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in headings:
        table.add_column(Text(heading), justify="right", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    # Wide enough that no digit is ever cut off; a narrow terminal wraps instead.
    console = Console(width=400, force_terminal=colour and sys.stdout.isatty())
    with console.capture() as capture:
        console.print(table)
    return capture.get()


@contextmanager
def progress(has_thread: bool = True) -> Iterator[Callable[..., None]]:
    """Yield a callback `show(text, can_stop, done, total)` that reports on standard error.

    A terminal gets a live bar, and a log gets a line every few seconds. Without `has_thread`, the
    bar is redrawn only by the callback, so that the process is safe to fork.
    """
    if not sys.stderr.isatty():
        last = time.monotonic()

        def log(text: str, can_stop: bool = False, done: int = 0, total: int | None = None) -> None:
            nonlocal last
            if time.monotonic() - last > LOG_INTERVAL_SECONDS:
                last = time.monotonic()
                click.echo(f"... {text}", err=True)

        yield log
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(
        *columns, console=Console(stderr=True), transient=True, auto_refresh=has_thread
    ) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda text, can_stop=False, done=0, total=None: bar.update(
            task, description=text, completed=done, total=total, refresh=not has_thread
        )


class Stoppable:
    """A progress callback and context manager with which Ctrl-C ends a search gracefully.

    Once the search has a fit to keep, the first Ctrl-C makes the next report raise `Stop`. An
    earlier or a second Ctrl-C raises `KeyboardInterrupt`. Reports are passed on to `show`.
    """

    def __init__(self, show: Progress) -> None:
        self.show, self.has_fit, self.stop_requested = show, False, False

    def __enter__(self) -> "Stoppable":
        self._earlier = signal.signal(signal.SIGINT, self._interrupt)
        return self

    def __exit__(self, *_: object) -> None:
        signal.signal(signal.SIGINT, self._earlier)

    def _interrupt(self, *_: object) -> None:
        """Handle SIGINT: request a stop if there is a fit to keep, and otherwise abort."""
        if self.stop_requested or not self.has_fit:
            raise KeyboardInterrupt
        self.stop_requested = True

    def __call__(self, text: str, can_stop: bool = False) -> None:
        self.show(text)
        self.has_fit |= can_stop
        if self.stop_requested and can_stop:
            raise Stop("interrupted")


def report_text(report: Report, colour: bool = False) -> str:
    """Return a report's lines, tables and labelled facts as text. `colour` makes titles bold."""
    parts = []
    for item in report:
        if isinstance(item, Listing):
            parts.append(table_text(*item, colour=colour))
        elif isinstance(item, dict):
            width = max(map(len, item))
            parts += [printable(f"  {name:<{width}}  {text}\n") for name, text in item.items()]
        else:
            is_bold = colour and isinstance(item, Title)
            parts.append(
                (click.style(printable(item), bold=True) if is_bold else printable(item)) + "\n"
            )
    return "".join(parts)


def print_report(*report: Item) -> None:
    click.echo(report_text(report, colour=True), nl=False)
