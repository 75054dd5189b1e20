"""Fitted PMLs and their predicted errors, kept on disk between processes.

Each result is one `.npz` file of plain arrays, named by a digest of all that it depends on. The
cache only saves time: whatever goes wrong with it, the result is computed instead.
"""

import os
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from rkfd.problems.transient.memo import Arrays, Memo, key_of

MOST_BYTES = 64 * 2**20  # beyond this, the files that have gone unused for longest are removed
OURS = re.compile(r"[0-9a-f]{32}(\.npz|-\w+\.part)")  # the folder may hold other files too
NUMERICS = "cpml", "layered", "physics", "problems/transient", "stencils.py"


class DiskCache(Memo):
    """A cache in the folder `RKFD_CACHE`, or in the user's cache folder.

    With `RKFD_CACHE=off`, results are kept in memory only.
    """

    def __init__(self) -> None:
        super().__init__()
        self._folder, self._room = _folder(), 0

    def _fetch(self, key: str, compute: Callable[[], Arrays]) -> Arrays:
        if self._folder is None:
            return compute()
        name = key_of([key, _code_digest()])
        path = self._folder / f"{name}.npz"
        arrays = _read(path)
        if arrays is None:
            arrays = compute()
            with suppress(OSError):
                self._write(path, arrays)
        return arrays

    def _write(self, path: Path, arrays: Arrays) -> None:
        """Write the file atomically, so that other processes may use the cache meanwhile."""
        path.parent.mkdir(parents=True, exist_ok=True)
        handle, part = tempfile.mkstemp(".part", f"{path.stem}-", path.parent)
        with open(handle, "wb") as stream:
            np.savez(stream, **{"name": np.array(path.stem), **arrays})  # type: ignore[arg-type]
            self._room -= stream.tell()
        os.replace(part, path)
        if self._room < 0:
            self._room = MOST_BYTES // 16
            _prune(path.parent, MOST_BYTES - self._room)


def _folder() -> Path | None:
    given = os.environ.get("RKFD_CACHE", "")
    if given.lower() == "off":
        return None
    if given:
        return Path(os.path.abspath(os.path.expanduser(given)))
    from platformdirs import user_cache_path

    return user_cache_path("rkfd", appauthor=False)


@cache
def _code_digest() -> str:
    """Return a digest of the numerical source code and of NumPy's version.

    It is part of every key, so that changed code never reuses a result, even within one version.
    """
    places = [Path(__file__).parents[1] / name for name in NUMERICS]
    files = [x for place in places for x in ([place] if place.suffix else place.rglob("*.py"))]
    return key_of([np.__version__, *(np.fromfile(path, np.uint8) for path in sorted(files))])


def _read(path: Path) -> Arrays | None:
    """Return a file's arrays, or None if it is absent or fails the archive's checksums."""
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            arrays = dict(archive)
        if str(arrays.pop("name")) != path.stem:
            return None
    except Exception:  # NumPy and zipfile raise many kinds for a damaged file
        return None
    with suppress(OSError):
        os.utime(path)
    return arrays


def _prune(folder: Path, size: int) -> None:
    """Keep the most recently used files, up to this many bytes."""
    files = []
    for entry in os.scandir(folder):
        with suppress(OSError):  # another process has just removed it
            files += [(entry.stat(), entry.path)] if OURS.fullmatch(entry.name) else []
    for status, path in sorted(files, key=lambda pair: -pair[0].st_mtime):
        size -= status.st_size
        if size < 0:
            with suppress(OSError):
                os.remove(path)
