"""Printing. Users' text goes out as text: no markup, and no control characters."""

import json
import signal
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import click

QUIET_SECONDS = 5  # between lines of progress in a log
INTERRUPTED = "interrupted"


def printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def say(text: str = "", **style: Any) -> None:
    click.secho(printable(text), **style)


def tell(notes: Iterable[str] = (), warnings: Iterable[str] = ()) -> None:
    for note in notes:
        click.echo(f"Note: {printable(note)}", err=True)
    for warning in warnings:
        click.secho(f"Warning: {printable(warning)}", err=True, fg="yellow")


def print_json(document: Mapping[str, Any]) -> None:
    click.echo(json.dumps(document, indent=2, allow_nan=False))


def table_text(headings: Sequence[str], rows: Iterable[Sequence[str]], colour: bool = False) -> str:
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


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    click.echo(table_text(headings, rows, colour=True), nl=False)


def print_facts(facts: Iterable[tuple[str, str]]) -> None:
    facts = list(facts)
    width = max(len(name) for name, _ in facts)
    for name, text in facts:
        say(f"  {name:<{width}}  {text}")


def number(value: float | None) -> str:
    return "-" if value is None else f"{value:.2e}"


@contextmanager
def progress() -> Iterator[Callable[..., None]]:
    """A callback (text, done, total): a live bar on a terminal, or now and then a line."""
    if not sys.stderr.isatty():
        last = time.monotonic()

        def log(text: str, done: int = 0, total: int | None = None) -> None:
            nonlocal last
            if time.monotonic() - last > QUIET_SECONDS:
                last = time.monotonic()
                click.echo(f"... {text}", err=True)

        yield log
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda text, done=0, total=None: bar.update(
            task, description=text, completed=done, total=total
        )


@contextmanager
def stoppable(show: Callable[..., None]) -> Iterator[Callable[[str], None]]:
    """A progress callback through which the first Ctrl-C, once there is a fit, ends the search."""
    from rkfd.fitting.verified import Stop

    searching = asked = False

    def interrupt(*_: object) -> None:
        nonlocal asked
        if asked or not searching:
            raise KeyboardInterrupt
        asked = True

    def watch(text: str) -> None:
        nonlocal searching
        show(text)
        searching |= "n = " in text
        if asked and "n = " in text:
            raise Stop(INTERRUPTED)

    earlier = signal.signal(signal.SIGINT, interrupt)
    try:
        yield watch
    finally:
        signal.signal(signal.SIGINT, earlier)
