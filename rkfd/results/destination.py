"""Where a result is written, and what may be replaced there.

Without `force`, only what rkfd can make again in one fit is replaced. That leaves out a sweep, and
anything that the user added to the file.
"""

from itertools import count
from pathlib import Path
from typing import Any

from rkfd.exceptions import InputError
from rkfd.formats.output import check_output, write_whole
from rkfd.problems.protocol import CheckedConfig
from rkfd.results.result_file import (
    added_names,
    fingerprint,
    is_result_file,
    read_file,
    status_of,
    write_file,
)
from rkfd.results.sweep_result import Sweep

REMEDY = "Choose another name, or replace it with --force (in Python, force=True)."
_OTHER_SUFFIXES = {
    *(".csv", ".json", ".mat", ".npz", ".npy", ".txt", ".yaml", ".yml", ".png", ".svg", ".pdf")
}


class Destination:
    """The path of a result file, which guards what the file already holds.

    The constructor raises `InputError` if no result may be written there. `force` allows anything
    to be replaced.
    """

    def __init__(self, path: Path, force: bool) -> None:
        if path.suffix.lower() in _OTHER_SUFFIXES and not force:
            raise InputError(
                f"{path}: a result is an HDF5 file, and this name says otherwise. Write it to a "
                "name that ends in .h5; `rkfd grid` exports it, and `rkfd plot` draws it."
            )
        self.path, self.force = path, force
        self._stamp: tuple[int, ...] | None = None  # the file's inode, size and time when read
        self._earlier: Any = None
        self._check_path()

    def earlier(self) -> Any:
        """Return the result or `Sweep` that the file holds now, or None if it holds neither.

        The file is read again only if it has changed, as it may during a long fit. Without
        `force`, a file that holds anything else as well is refused.
        """
        if not self.path.is_file():
            return None
        status = self.path.stat()
        stamp = (status.st_ino, status.st_size, status.st_mtime_ns)
        if stamp != self._stamp:
            self._check_path()
            self._earlier, self._stamp = self._read(), stamp
        return self._earlier

    def check(self, sweep: Sweep | None = None) -> None:
        """Raise `InputError` if the file holds a sweep, and writing would lose any of it.

        `sweep` is what is to be written, or None for a single result.
        """
        earlier = None if self.force else self.earlier()
        if not isinstance(earlier, Sweep):
            return
        if sweep is None or not _holds_all_of(sweep, earlier):
            raise InputError(
                f"{self.path}: the file holds a sweep of {len(earlier.frequencies)} frequencies, "
                f"which this would replace. {REMEDY}"
            )

    def write(self, content: Any, first: CheckedConfig | None = None) -> str | None:
        """Write a result or a `Sweep`, and return a message for the user, or None.

        `first` is the problem at a sweep's first frequency. If `content` misses `tol` and the file
        holds a single result that met its own, that result is kept under another name, which the
        message gives.
        """
        self.check(content if isinstance(content, Sweep) else None)
        earlier = None if self.force else self.earlier()
        message = None
        is_single = earlier is not None and not isinstance(earlier, Sweep)
        if is_single and status_of(earlier) == "ok" and status_of(content) != "ok":
            kept = self._unused_name()
            write_whole(kept, self.path.read_bytes())
            message = f"{self.path} held a good result, and this one is not. It is kept as {kept}."
        write_file(content, self.path, first)
        return message

    def _check_path(self) -> None:
        check_output(self.path, self.force, is_result_file, "an rkfd result")

    def _read(self) -> Any:
        """Return the file's result or `Sweep`, or raise `InputError` if it must not be replaced.

        That is a file that cannot be read, or has data that rkfd did not write. With `force`
        nothing is raised, and an unreadable file gives None.
        """
        try:
            content = read_file(self.path)
        except InputError:
            if self.force:
                return None
            raise InputError(
                f"{self.path}: the file holds a result that is damaged, edited, or from a newer "
                f"rkfd. {REMEDY}"
            ) from None
        added = [] if self.force else added_names(self.path, content)
        if added:
            raise InputError(
                f"{self.path}: the file holds data that rkfd did not write "
                f"({', '.join(added[:3])}), which would be lost. {REMEDY}"
            )
        return content

    def _unused_name(self) -> Path:
        """Return the first free name for a backup: NAME.previous.h5, NAME.previous-2.h5, ..."""
        labels = ("previous" if number == 1 else f"previous-{number}" for number in count(1))
        names = (self.path.with_suffix(f".{label}{self.path.suffix}") for label in labels)
        return next(name for name in names if not name.exists())


def _holds_all_of(sweep: Sweep, earlier: Sweep) -> bool:
    """Return whether `sweep` has a result for each fitted problem of `earlier`, none worse."""
    statuses = _statuses(sweep)
    return all(statuses.get(key) in ("ok", status) for key, status in _statuses(earlier).items())


def _statuses(sweep: Sweep) -> dict[str, str]:
    """Return the status of each result of a sweep, by the fingerprint of its problem."""
    fitted = (result for result in sweep.results if result)
    return {fingerprint(result.problem): result.status for result in fitted if result.problem}
