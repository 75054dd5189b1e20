"""Files are written whole or not at all."""

import errno
import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rkfd.exceptions import InputError, RkfdError

_BAD_PLACE = {"ENOTDIR", "EACCES", "EPERM", "EROFS", "ENAMETOOLONG", "ELOOP"}


def check_output(
    path: Path, force: bool, replaceable: Callable[[Path], bool] | None = None, ours: str = ""
) -> None:
    """Raise now, before any work is done, if `path` cannot or may not be written.

    An existing file may be replaced with `force`, or if `replaceable(path)` is true. `ours`
    describes such files for the message, as in "an rkfd result".
    """
    with _explained(path):
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file in it.")
        if _is_stream(path):
            return
        if path.exists() and not force and not (replaceable and replaceable(path)):
            kind = f" and is not {ours}" if replaceable else ""
            raise InputError(
                f"{path}: the file exists{kind}. Choose another name, or replace it with --force."
            )
        with _temporary(path):
            pass


def write_whole(path: Path, data: bytes | memoryview) -> None:
    """Write a file atomically, through a temporary one, so that no fault damages an earlier
    file."""
    with _explained(path):
        if _is_stream(path):
            path.write_bytes(data)
            return
        with _temporary(path) as temporary:
            with temporary.open("wb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            if path.exists():
                temporary.chmod(path.stat().st_mode & 0o777)
            temporary.replace(os.path.realpath(path))


def _is_stream(path: Path) -> bool:
    """Return whether the path is a device or a pipe, which a rename would destroy."""
    return path.exists() and not path.is_file()


@contextmanager
def _temporary(path: Path) -> Iterator[Path]:
    """Create an empty hidden file in the folder of `path`, and remove it after the block."""
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.name[:50]}.{secrets.token_hex(6)}.tmp")
    try:
        temporary.touch(exist_ok=False)
        yield temporary
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Turn an `OSError` from writing `path` into an rkfd error that says what to do."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        if error.errno == errno.ENOENT:
            raise InputError(
                f"{path}: the folder does not exist. Make it, or choose another."
            ) from None
        if errno.errorcode.get(error.errno or 0) in _BAD_PLACE:
            raise InputError(
                f"{path}: cannot be written ({error.strerror}). Choose another folder or name."
            ) from None
        raise RkfdError(
            f"{path}: could not be written ({error.strerror}). Any earlier file is unchanged; "
            "free some disk space, or choose another folder."
        ) from None
