"""Read an array from a file whose format is recognised by its first bytes. Nothing is unpickled.

The readers are imported late, because most configs name no file.
"""

import gzip
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rkfd import limits
from rkfd.arrays import Array, Sparse
from rkfd.exceptions import InputError
from rkfd.formats.gridded import Gridded
from rkfd.formats.request import Request
from rkfd.formats.text import GZIP, check_readable, check_size, errors_naming, text_in

NEVER_RAW = (".txt", ".csv", ".tsv", ".xyz", ".mtx", ".npy", ".npz", ".mat", ".h5", ".hdf5", ".nc")
RAW_SUFFIXES = (".bin", ".raw", ".f32", ".f64")
SIGNATURE_BYTES = 512  # a format is recognised from this many leading bytes


def read_file(path: Path, request: Request) -> Gridded | str:
    """Return the array in a file, or its text if it is a plain table for the caller to parse.

    The file may be gzipped. Any fault raises an `InputError` that names it.
    """
    from rkfd.formats import matrix_market

    check_readable(path, limits.MATRIX_BYTES)
    with errors_naming(path), _unpacked(path) as plain, plain.open("rb") as stream:
        start = stream.peek(SIGNATURE_BYTES)[:SIGNATURE_BYTES]
        content = _read_binary(plain, start, request) if plain.is_file() else None
        if content is not None:
            return content
        is_large = request.is_model or request.role == "matrix"
        text = text_in(stream, limits.MATRIX_TEXT_BYTES if is_large else limits.TABLE_BYTES)
        if matrix_market.recognises(text):
            _refuse_unused_keys(request)
            return Gridded(matrix_market.read(text))
        _refuse_unused_keys(request, "variable", "decimal")
        return text


def read_array(path: Path, request: Request) -> Sparse | Array:
    """Return the matrix in a file of any format, as a sparse array if the file is sparse."""
    from rkfd.formats.cells import CUT_OFF, is_cut_off
    from rkfd.formats.delimited import read_table

    content = read_file(path, request)
    with errors_naming(path):
        if not isinstance(content, str):
            return as_array(content)
        _refuse_unused_keys(request)
        table = read_table(content, request=request)
        if is_cut_off(content, table.delimiter, is_smooth=False):
            raise InputError(CUT_OFF)
        columns = table.data_columns
        has_row_names = table.headings and len(columns) == len(table.lines) + 1
        if has_row_names and table.counts_rows(columns[0]):
            columns = columns[1:]
        if len(columns) == 3 < len(table.lines):
            raise InputError(
                "has three columns, as a list of row, column and value has. Put two lines above "
                "them: `%%MatrixMarket matrix coordinate real general` and `ROWS ROWS "
                f"{len(table.lines)}`. The indices must count from 1."
            )
        return table.complete(columns)


def as_array(content: Gridded) -> Sparse | Array:
    """Return the bare values of a file's array, or raise `InputError` if any are marked missing."""
    if content.missing is not None and content.missing.any():
        raise InputError("marks some of its values as missing. Fill them.")
    return content.values


def _read_binary(path: Path, start: bytes, request: Request) -> Gridded | None:
    """Return the array in a file of a known binary format, or None if it is to be read as text.

    `start` holds the file's first bytes.
    """
    from rkfd.formats import hdf5, matlab, netcdf, numpy_files, petsc, raw, rsf, sac, segy

    suffix = path.suffix.lower()
    has_traces = request.is_model or request.role == "wavelet"
    if has_traces and (suffix in segy.SUFFIXES or segy.recognises(start)):
        _refuse_unused_keys(request, "dtype", "line_bytes")
        return segy.read(path, request)
    if netcdf.recognises(start) or hdf5.recognises(path):
        _refuse_unused_keys(request, "variable")
        return (netcdf if netcdf.recognises(start) else hdf5).read(path, request)
    is_zip = start.startswith((b"PK\x03\x04", b"PK\x05\x06"))
    if is_zip or start.startswith(b"MATLAB") or (suffix == ".mat" and b"\0" in start):
        _refuse_unused_keys(request, "variable")
        return Gridded((numpy_files.read_npz if is_zip else matlab.read)(path, request))
    if start.startswith(b"\x93NUMPY") or petsc.recognises(start):
        _refuse_unused_keys(request)
        read = petsc.read if petsc.recognises(start) else numpy_files.read_npy
        return Gridded(read(path, request))
    if has_traces and (suffix == ".rsf" or rsf.recognises(start)):
        _refuse_unused_keys(request)
        return rsf.read(path, request)
    if request.role == "wavelet" and sac.byte_order(start):
        _refuse_unused_keys(request)
        return sac.read(path)
    may_be_raw = suffix not in NEVER_RAW if request.is_model else suffix in RAW_SUFFIXES
    if has_traces and (may_be_raw or request.dtype) and not _is_text(start):
        _refuse_unused_keys(request, "dtype")
        return raw.read(path, request)
    return None


def _refuse_unused_keys(request: Request, *used: str) -> None:
    """Raise `InputError` if the config gives a reading option other than those `used` here."""
    for key in ("variable", "dtype", "decimal", "line_bytes"):
        if getattr(request, key) and key not in used:
            name = "inline_byte" if key == "line_bytes" else key
            raise InputError(f"`{name}` has no effect on this kind of file. Remove it.")


def _is_text(start: bytes) -> bool:
    """Return whether a file's first bytes look like a table of text, and not like binary numbers.

    Text has no control characters, and begins with a comment or has many delimited numbers. Zero
    bytes are ignored, since UTF-16 and UTF-32 add them.
    """
    plain = start.replace(b"\0", b"")
    if re.search(rb"[\x01-\x08\x0e-\x1f]", plain) or len(plain) < 0.24 * len(start):
        return False
    numbers = re.findall(rb"[\s,;][-+]?[0-9][0-9.]*(?:[eEdD][-+]?[0-9]+)?(?=[\s,;])", plain)
    commented = plain.lstrip(b"\xef\xbb\xbf\xff\xfe").startswith((b"#", b"% ")) and b"\n" in plain
    return commented or sum(map(len, numbers)) > len(plain) / 8


@contextmanager
def _unpacked(path: Path) -> Iterator[Path]:
    """Yield the file's path, or that of a temporary unpacked copy if it is gzipped."""
    is_packed = False
    if path.is_file():
        with path.open("rb") as stream:
            is_packed = stream.read(len(GZIP)) == GZIP
    if not is_packed:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / re.sub(r"(?i)(?<=.)\.gz$", "", path.name)
        with gzip.open(path) as packed, plain.open("wb") as copy:
            for part in iter(lambda: packed.read(2**24), b""):
                copy.write(part)
                check_size(copy.tell(), limits.MATRIX_BYTES)
        yield plain
