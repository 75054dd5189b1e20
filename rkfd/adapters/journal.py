"""How the processes of a launched script report to `rkfd run`: through files in a private folder.

Each process appends a line of JSON to its own file whenever one of its runs is new or has changed.
So nothing is lost when a worker is killed, and no process waits for another.
"""

from __future__ import annotations

import hashlib
import json
import multiprocessing
import os
import secrets
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from rkfd.adapters.listener import Listener
from rkfd.adapters.run import Advice, Finding, Run, report_entry

if TYPE_CHECKING:
    from rkfd.arrays import Array

PROGRESS = "progress.txt"  # lines for the launcher to show
ELSEWHERE = "reported-elsewhere"  # this file says that another MPI rank gives the summary
PARTS = "parts"  # and this one that a process held only parts of another rank's runs
SILENT_SECONDS = 2.0  # seconds of work, after which it shows progress
PAUSE = 5.0  # seconds between lines of progress


class Journal(Listener):
    """The listener of a process that runs under the launcher."""

    def __init__(self, folder: Path, wants_picture: bool) -> None:
        self.folder, self.wants_picture = folder, wants_picture
        self._token = secrets.token_hex(4)  # a process's number may be used again
        self._labels = WeakKeyDictionary[Run, dict[str, Any]]()
        self._next_progress: float | None = None

    @property
    def reports_at_exit(self) -> bool:
        # A pool ends its workers without letting them tidy up.
        return multiprocessing.parent_process() is None

    def _label(self, run: Run) -> dict[str, Any]:
        """Return the run's id, starting time and kind, which are written with each of its lines."""
        return self._labels.setdefault(run, {"id": secrets.token_hex(8), "time": time.time()})

    def record(self, run: Run, title: str) -> None:
        super().record(run, title)
        self._next_progress = None
        more = {"title": title, "shape": run.shape, "sides": run.sides, "pixel": run.pixel}
        self.write({**self._label(run), **more, "run": report_entry(run)})

    def pass_over(self) -> None:
        self._append(PARTS, "")

    def note(self, text: str) -> None:
        """Report a fault that belongs to no run, and that leaves runs unchecked."""
        self.write({"note": text})

    def write(self, line: Mapping[str, Any]) -> None:
        """Append `line` to this process's journal as JSON, with the present time."""
        text = json.dumps({"written": time.time(), **line}, default=lambda x: x.tolist())
        self._append(f"{os.getpid()}-{self._token}.jsonl", f"{text}\n")

    def progress(self, text: str, can_stop: bool = False) -> None:
        """Show `text` if the work has lasted a while, and no other line was shown just before."""
        now = time.monotonic()
        if self._next_progress is None:
            self._next_progress = now + SILENT_SECONDS
        elif now > self._next_progress:
            self._next_progress = now + PAUSE
            self.announce(text)

    def announce(self, text: str) -> None:
        self._append(PROGRESS, f"{text}\n")

    def count(self, kind: str) -> int:
        """Count a run of this kind, and return how many came before it in any of the processes.

        The shared count is the length of a file, to which each run appends one byte.
        """
        return max(self._append(f"{hashlib.sha256(kind.encode()).hexdigest()}.count", ".") - 1, 0)

    def classify(self, run: Run, kind: str, is_skipped: bool) -> None:
        self._label(run).update(kind=kind, is_skipped=is_skipped)

    def covered_by(self, run: Run, other: Run) -> None:
        self._label(run).update(kind=self._label(other).get("kind"), is_skipped=True)

    def keep_picture(self, run: Run, arrays: Mapping[str, Array]) -> None:
        import numpy as np

        with suppress(OSError):
            np.savez(self.folder / f"{self._label(run)['id']}.npz", **arrays)  # type: ignore[arg-type]

    def _append(self, name: str, text: str) -> int:
        """Append `text` to a file of the folder, and return the file's new length in bytes.

        The result is 0 if the folder is gone, because this process has outlived the launcher.
        """
        with suppress(OSError), (self.folder / name).open("ab", buffering=0) as stream:
            stream.write(text.encode(errors="backslashreplace"))
            return stream.tell()
        return 0


@dataclass(frozen=True, eq=False)
class Entry:
    """A run as the launcher knows it.

    Attributes
    ----------
    run : Run
        Without its `result`.
    title : str
        Of its solver.
    kind : str or None
        Equal for runs that are alike.
    is_skipped : bool
        Whether it was left unmeasured because others of its kind stand for it.
    picture : Path
        The file of its picture's data, if there is one.
    """

    run: Run
    title: str
    kind: str | None = None
    is_skipped: bool = False
    picture: Path = Path()


def lines_in(folder: Path) -> list[dict[str, Any]]:
    """Return all that the processes have written, in the order in which they wrote it."""
    lines: list[dict[str, Any]] = []
    for path in folder.glob("*.jsonl"):
        # The last part is empty, or is a line that a killed process did not finish.
        lines += map(json.loads, path.read_bytes().split(b"\n")[:-1])
    return sorted(lines, key=lambda line: line["written"])


def read_journal(folder: Path) -> tuple[list[Entry], list[str]]:
    """Return the runs of all processes, in the order in which they began, and their notes."""
    lines = lines_in(folder)
    latest = {line["id"]: line for line in lines if "id" in line}
    entries = [
        Entry(
            _run_of(line),
            line["title"],
            line.get("kind"),
            line.get("is_skipped", False),
            folder / f"{line['id']}.npz",
        )
        for line in sorted(latest.values(), key=lambda line: line["time"])
    ]
    return entries, list(dict.fromkeys(line["note"] for line in lines if "note" in line))


def is_reported_elsewhere(folder: Path, entries: Sequence[Entry]) -> bool:
    """Whether the launcher of another MPI rank gives the summary of these runs."""
    return (folder / ELSEWHERE).exists() or (not entries and (folder / PARTS).exists())


def _run_of(line: Mapping[str, Any]) -> Run:
    """Rebuild a `Run`, without its fitted result, from a line of the journal."""
    members = dict(line["run"])
    cells_needed, advice = members.pop("cells_needed"), members.pop("advice")
    members.pop("thickness_needed", None)
    members["findings"] = tuple(Finding(**finding) for finding in members["findings"])
    run = Run(
        **members,
        advice=Advice(**advice) if advice else None,
        shape=tuple(line["shape"]),
        sides=tuple(line["sides"]),
        pixel=line["pixel"],
    )
    vars(run)["cells_needed"] = cells_needed
    return run
