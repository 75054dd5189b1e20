"""One array from a file of any format, told by its first bytes. Nothing is ever unpickled."""

import gzip
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rkfd import limits
from rkfd.arrays import Array, Sparse
from rkfd.exceptions import InputError
from rkfd.formats import hdf5, matlab, matrix_market, numpy_files, petsc, text_matrix
from rkfd.formats.numbers import quoted
from rkfd.formats.request import Request
from rkfd.formats.text import check_readable, decode, unreadable

ARRAY_SUFFIXES = (".mtx", ".gz", ".npy", ".npz", ".mat", ".h5", ".hdf5", ".petsc")
_ARCHIVES = {
    b"BZh": "bzip2",
    b"\xfd7zXZ": "xz",
    b"7z\xbc\xaf": "7z",
    b"Rar!": "RAR",
    b"(\xb5/\xfd": "zstd",
}
GZIP = b"\x1f\x8b\x08"
_TAR = slice(257, 262)


def read_array(path: Path, request: Request) -> Sparse | Array:
    start = first_bytes(path)
    with naming(path):
        if (found := read_binary(path, start, request)) is not None:
            return found
        text = unpacked_text(path, start)
        if matrix_market.recognises(text):
            return matrix_market.read(text)
        return text_matrix.read(text)


def read_binary(path: Path, start: bytes, request: Request) -> Sparse | Array | None:
    if start.startswith(b"PK\x03\x04") or (start.startswith(b"PK") and not request.is_model):
        return numpy_files.read_npz(path, request)
    if start.startswith((b"MATLAB 7.3", b"\x89HDF")) or (path.is_file() and hdf5.recognises(path)):
        return hdf5.read(path, request)
    if start.startswith(b"MATLAB") or (path.suffix.lower() == ".mat" and b"\0" in start):
        return matlab.read(path, request)
    if start.startswith(b"\x93NUMPY"):
        return numpy_files.read_npy(path, request)
    return petsc.read(path, request) if petsc.recognises(start) else None


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Any failure inside becomes a refusal that names the file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise
    except Exception as error:  # these libraries raise many kinds for a damaged file
        raise InputError(
            f"{path}: the file is cut off or damaged ({quoted(error)}). Save or copy it again."
        ) from None


@contextmanager
def unpacked(path: Path) -> Iterator[tuple[Path, bytes]]:
    """The file and its first bytes; those of a plain copy, if it is gzipped."""
    if not (start := first_bytes(path)).startswith(GZIP):
        yield path, start
        return
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / re.sub(r"(?i)(?<=.)\.gz$", "", path.name)
        with naming(path), gzip.open(path) as packed, plain.open("wb") as stream:
            while part := packed.read(2**24):
                if stream.write(part) and stream.tell() > limits.MATRIX_BYTES:
                    raise InputError("unpacks to more than the limit of 4 GB. Cut it.")
        yield plain, first_bytes(plain)


def dense(array: Sparse | Array) -> Array:
    return array.toarray() if hasattr(array, "toarray") else array


def holds_several(path: Path) -> bool:
    """Whether `variable` has a meaning for this file."""
    marked = first_bytes(path).startswith((b"PK", b"MATLAB", b"\x89HDF"))
    return marked or path.suffix.lower() == ".mat" or hdf5.recognises(path)


def first_bytes(path: Path) -> bytes:
    check_readable(path, limits.MATRIX_BYTES)
    try:
        with path.open("rb") as stream:
            return stream.read(512)
    except OSError as error:
        raise unreadable(path, error) from None


def unpacked_text(path: Path, start: bytes) -> str:
    most = limits.MATRIX_TEXT_BYTES
    with gzip.open(path) if start.startswith(b"\x1f\x8b") else path.open("rb") as stream:
        data = b"".join(iter(lambda: stream.read(2**24) if stream.tell() <= most else b"", b""))
    packed = next((name for mark, name in _ARCHIVES.items() if data.startswith(mark)), None)
    if packed or data[_TAR] == b"ustar":
        raise InputError(
            f"is a {packed or 'tar'} archive. Unpack it, and name the matrix file that is inside."
        )
    if len(data) > most:
        raise InputError("holds more than the limit of 1 GB of text. Save it as .npz instead.")
    return decode(data, "its content")
