"""rkfd sweep"""

import os
import time
from datetime import timedelta
from pathlib import Path
from typing import Any

import click

from rkfd import limits
from rkfd.cli import options
from rkfd.cli.terminal import print_json, print_messages, print_report, progress, say
from rkfd.exceptions import InputError
from rkfd.problems.report import shell_quoted


@click.command(
    "sweep",
    epilog="\b\nExample:\n  rkfd init crust\n  rkfd sweep config.yaml --frequencies 0.2:1:17",
)
@click.argument("config", type=options.FILE)
@click.option(
    "--frequencies",
    required=True,
    metavar="LIST",
    help="A list such as 1,2,5; a file of them; or START:STOP:COUNT, both ends included.",
)
@options.result_output
@click.option(
    "--jobs", "-j", type=click.IntRange(1, 1024), help="Local processes. Default: one per core."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask scheduler at this address.")
@options.settings
@options.force
@options.as_json
def command(
    config: Path,
    frequencies: str,
    output: Path,
    jobs: int | None,
    scheduler: str | None,
    force: bool,
    as_json: bool,
    **overrides: object,
) -> int:
    """Fit one grid for each frequency, into one file.

    If it is interrupted, the same command resumes. Frequencies that the file already holds are
    kept, and are not fitted again.
    """
    from rkfd.problems.reader import Config
    from rkfd.sweeps.report import sweep_documents, sweep_table
    from rkfd.sweeps.run import parts_folder, run_sweep

    started, values = time.perf_counter(), _parse_frequencies(frequencies)
    first: tuple[float, int] | None = None  # when fitting began, and how many were reused
    try:
        with progress(has_thread=False) as show:

            def count(done: int, total: int) -> None:
                """Show how many frequencies are done, and estimate the time that the rest need."""
                nonlocal first
                first = first or (time.perf_counter(), done)
                text = f"{done} of {total} frequencies"
                if done > first[1]:
                    pace = (time.perf_counter() - first[0]) / (done - first[1])
                    text += f", about {timedelta(seconds=round(pace * (total - done)))} to go"
                show(text, done=done, total=total)

            sweep_config = Config(config).with_keys(overrides)
            sweep, whole = run_sweep(
                sweep_config,
                values,
                output,
                jobs,
                scheduler,
                force,
                count,
                lambda text: print_messages([], [text]),
                may_fork=True,
            )
    except KeyboardInterrupt:
        if parts_folder(output).is_dir():
            print_messages(
                [f"The finished grids are in {parts_folder(output)}. The same command resumes."]
            )
        raise

    entries = sweep_documents(sweep)
    print_messages(_distinct_messages(entries, "notes"), _distinct_messages(entries, "warnings"))
    print_messages(
        [], [f"The fit at {values[i]:.7g} failed: {why}" for i, why in sweep.failures.items()]
    )
    status = next(
        (s for s in ("failed", "not_reached") if any(e["status"] == s for e in entries)), "ok"
    )
    seconds = time.perf_counter() - started
    fitted = len(values) - sweep.reused - len(sweep.failures)
    kept = len(set(whole.frequencies.tolist()) - set(sweep.frequencies.tolist()))
    if as_json:
        counts = {"fitted": fitted, "reused": sweep.reused, "failed": len(sweep.failures)}
        outcome = {"status": status, "output": str(output), "seconds": seconds}
        print_json(outcome | counts | {"kept": kept, "results": entries})
    else:
        print_report(sweep_table(whole))
        say(
            f"Wrote {output} in {seconds:.1f} s: {fitted} fitted, {sweep.reused} reused from an "
            f"earlier run, {len(sweep.failures)} failed."
        )
        if kept:
            say(f"The file's other frequencies are kept: {kept} of its {len(whole.frequencies)}.")
        say(f"Next: rkfd grid {shell_quoted(output)} --index 0  (or plot)")
    return {"ok": 0, "not_reached": options.NOT_REACHED, "failed": 1}[status]


def _parse_frequencies(text: str) -> list[float]:
    """Return the values of --frequencies, which is a list, a file, or START:STOP:COUNT."""
    import numpy as np

    from rkfd.config.context import is_number
    from rkfd.config.node import Node
    from rkfd.formats.number_list import read_numbers

    words = text.strip("[] ").replace(",", " ").split()
    if words and all(map(is_number, words)):
        return [Node(word, "--frequencies").positive() for word in words]
    if os.path.exists(text):
        values, notes, warnings = read_numbers(Path(text), None)
        print_messages(notes, warnings)
        return values.tolist()
    parts = text.split(":")
    if len(parts) != 3:
        raise InputError(
            f"--frequencies: '{text}' is not a list, a file or START:STOP:COUNT. Write it as in "
            "1,2,5 or 5:50:10."
        )
    start, stop, count = (Node(part, "--frequencies") for part in parts)
    ends, size = (start.positive(), stop.positive()), count.integer(1, limits.FREQUENCIES)
    if (size == 1) != (ends[0] == ends[1]):
        raise InputError(
            "--frequencies: both ends are included, so COUNT is 1 exactly when START equals STOP."
        )
    return np.linspace(*ends, size).tolist()


def _distinct_messages(entries: list[dict[str, Any]], key: str) -> list[str]:
    """Return each distinct message of a sweep once, in at most six lines.

    `entries` has the JSON object of each frequency, and `key` is "notes" or "warnings". A message
    that only some frequencies have is prefixed with the first of them.
    """
    where: dict[str, list[float]] = {}
    for entry in entries:
        for message in entry.get(key, ()):
            where.setdefault(message, []).append(entry["frequency"])
    lines = [
        text if len(at) == len(entries) else f"At {at[0]:.7g}: {text}" for text, at in where.items()
    ]
    more = f"{len(lines) - 5} more are in the file, and in --json."
    return lines if len(lines) <= 6 else [*lines[:5], more]
