"""Arrays from Matrix Market, NumPy and MATLAB files. Nothing is ever unpickled."""

import gzip
import io
import math
import re
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from rkfd import limits
from rkfd.arrays import Array, Sparse
from rkfd.exceptions import InputError
from rkfd.formats.numbers import quoted
from rkfd.formats.text import check_readable, decode, unreadable

ARRAY_SUFFIXES = (".mtx", ".gz", ".npy", ".npz", ".mat")


def check_matrix_size(rows: int, entries: int) -> None:
    if rows > limits.MATRIX_ROWS or entries > limits.MATRIX_ENTRIES:
        raise InputError(
            f"has {rows:,} rows and {entries:,} entries; the limits are {limits.MATRIX_ROWS:,} and "
            f"{limits.MATRIX_ENTRIES:,}. Use `operator: {{intervals: ...}}`, which needs no matrix."
        )


def read_array(path: Path, variable: str | None = None) -> Sparse | Array:
    """The file's array. `variable` picks one of several in an .npz or .mat file."""
    check_readable(path, limits.MATRIX_BYTES)
    try:
        with path.open("rb") as stream:
            start = stream.read(8)
    except OSError as error:
        raise unreadable(path, error) from None
    reader: Callable[[Path, str | None], Sparse] = _matrix_market
    if start.startswith(b"\x93NUMPY"):
        reader = _npy
    elif start.startswith(b"PK"):
        reader = _npz
    elif start.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
        reader = _matlab
    try:
        return reader(path, variable)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise
    except Exception as error:  # these libraries raise many kinds for a damaged file
        raise InputError(
            f"{path}: the file is cut off or damaged ({quoted(error)}). Save or copy it again."
        ) from None


def _matrix_market(path: Path, variable: str | None) -> Sparse | Array:
    """Read here, not by scipy.io.mmread, which takes 1,5 and 1.5d3 as 1 and 1.5 in silence."""
    from scipy.sparse import coo_array

    with path.open("rb") as raw:
        zipped = raw.read(2) == b"\x1f\x8b"
    with gzip.open(path) if zipped else path.open("rb") as stream:
        data = b"".join(iter(lambda: stream.read(2**24) if stream.tell() <= 2**30 else b"", b""))
    if len(data) > 2**30:
        raise InputError("holds more than the limit of 1 GB of text. Save it as .npz instead.")
    banner = re.compile(r"\s*%%?matrixmarket +matrix +(\w+) +(\w+) +([\w-]+) *\n", re.I)
    text = decode(data, "its content").replace("\t", " ")
    if not (header := banner.match(text)):
        raise InputError(
            "is not a Matrix Market, .npy, .npz or .mat file. A text matrix starts with "
            "`%%MatrixMarket matrix coordinate real general`; scipy.io.mmwrite writes one."
        )
    layout, kind, symmetry = (word.lower() for word in header.groups())
    if kind == "pattern":
        raise InputError("holds only a pattern, with no values. Save the matrix's entries too.")
    sizes, _, body = re.sub(r"(?m)^ *%.*", "", text[header.end() :]).lstrip().partition("\n")
    rows, columns, *stated = (int(word) for word in sizes.split())
    triangle = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    count = (
        stated[0]
        if layout == "coordinate"
        else rows * columns
        if symmetry == "general"
        else triangle
    )
    check_matrix_size(max(rows, columns), count)
    if "," in body:
        raise InputError("has commas in its numbers. Write them with a decimal point, as in 0.5.")
    width = 2 * (layout == "coordinate") + 1 + (kind == "complex")
    body = body.replace("D", "e").replace("d", "e").replace("−", "-")
    table = np.loadtxt(io.StringIO(body), ndmin=2) if body.strip() else np.empty((0, width))
    if table.shape != (count, width):
        raise ValueError(f"{len(table):,} entries, where the header says {count:,}")
    values = table[:, -2] + 1j * table[:, -1] if kind == "complex" else table[:, -1]
    if layout == "coordinate":
        if np.any(table[:, :2] % 1 != 0):
            raise ValueError("an index is not a whole number")
        i, j = table[:, :2].T.astype(np.int64) - 1
    elif symmetry == "general":
        return values.reshape(columns, rows).T
    else:
        j, i = np.triu_indices(rows, symmetry == "skew-symmetric")
    if symmetry != "general":
        if np.any(i < j) and np.any(i > j):
            raise InputError(f"says `{symmetry}` but lists both triangles. Change it to `general`.")
        mirror = {
            "symmetric": np.positive,
            "hermitian": np.conjugate,
            "skew-symmetric": np.negative,
        }
        off = i != j
        values = np.append(values, mirror[symmetry](values[off]))
        i, j = np.append(i, j[off]), np.append(j, i[off])
    return coo_array((values, (i, j)), shape=(rows, columns))


def _check_header(stream: io.BufferedIOBase) -> None:
    version = np.lib.format.read_magic(stream)
    read = (
        np.lib.format.read_array_header_1_0
        if version == (1, 0)
        else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = read(stream)
    if dtype.hasobject:
        raise InputError(
            "holds pickled Python objects, which are never loaded. Save a sparse matrix with "
            "scipy.sparse.save_npz, and a dense one with numpy.save."
        )
    check_matrix_size(shape[0] if len(shape) == 2 else 0, math.prod(shape) * dtype.itemsize // 16)
    check_matrix_size(0, math.prod(shape))


def _npy(path: Path, variable: str | None) -> Array:
    with path.open("rb") as stream:
        _check_header(stream)
    return np.array(np.load(path, mmap_mode="r", allow_pickle=False))


def _npz(path: Path, variable: str | None) -> Sparse | Array:
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            with archive.open(name) as stream:
                _check_header(stream)  # type: ignore[arg-type]
    with np.load(path, allow_pickle=False) as arrays:
        if not {"format", "data", "shape"} <= set(arrays.files):
            return arrays[_pick(arrays.files, variable)]
        check_matrix_size(int(max(arrays["shape"])), 0)
    from scipy.sparse import load_npz

    return _sound(load_npz(path))


def _matlab(path: Path, variable: str | None) -> Sparse | Array:
    from scipy.io import loadmat, whosmat

    with path.open("rb") as stream:
        start = stream.read(20)
    if start.startswith((b"MATLAB 7.3", b"# Created by Octave", b"\x89HDF")):
        raise InputError("is not in MATLAB's binary format 5 to 7. Save it with save('-v7', ...).")
    contents = {name: (shape, kind) for name, shape, kind in whosmat(path)}
    arrays = [
        name
        for name, (shape, kind) in contents.items()
        if math.prod(shape) > 1 and kind not in ("char", "struct", "cell")
    ]
    name = _pick(list(contents) if variable or not arrays else arrays, variable)
    shape, kind = contents[name]
    check_matrix_size(min(shape), 0 if kind == "sparse" else math.prod(shape))
    return _sound(loadmat(path, variable_names=[name])[name])


def _sound(matrix: Sparse | Array) -> Sparse | Array:
    """SciPy trusts a compressed matrix's indices, and would read outside its arrays."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def _pick(names: list[str], variable: str | None) -> str:
    if variable in names or (variable is None and len(names) == 1):
        return variable or names[0]
    listed = ", ".join(map(quoted, names[:10])) or "nothing"
    raise InputError(f"holds {listed}. Choose one with {{file: ..., variable: NAME}}.")
