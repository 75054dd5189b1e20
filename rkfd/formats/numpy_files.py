"""NumPy's .npy and .npz files, and SciPy's sparse .npz."""

import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.exceptions import InputError
from rkfd.formats.numbers import quoted
from rkfd.formats.request import Request, check_matrix_size, checked_indices


def read_npy(path: Path, request: Request) -> Array:
    with path.open("rb") as stream:
        _check_header(stream, request)
    return np.load(path, allow_pickle=False)


def read_npz(path: Path, request: Request) -> Sparse | Array:
    """Read SciPy's sparse matrix from an .npz file, or else the array that the request picks."""
    with zipfile.ZipFile(path) as archive:
        other = [name for name in archive.namelist() if not name.endswith(".npy")]
        if other:
            raise InputError(
                f"is a zip archive or a spreadsheet, with {quoted(other[0])} in it. Unpack it and "
                "name the file that is inside, or save it as CSV."
            )
        sizes = {}
        for name in archive.namelist():
            with archive.open(name) as stream:
                sizes[name.removesuffix(".npy")] = _check_header(stream, request)
    with np.load(path, allow_pickle=False) as arrays:
        if not {"format", "data", "shape"} <= set(arrays.files):
            return arrays[request.pick(arrays.files, [name for name in sizes if sizes[name]])]
        check_matrix_size(int(max(arrays["shape"])), 0)
    from scipy.sparse import load_npz

    return checked_indices(load_npz(path))


def _check_header(stream: IO[bytes], request: Request) -> tuple[int, ...]:
    """Return the shape in an .npy header, or raise `InputError` if it is pickled or too large."""
    formats = np.lib.format
    is_version_1 = formats.read_magic(stream) == (1, 0)
    read_header = formats.read_array_header_1_0 if is_version_1 else formats.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(
            "holds pickled Python objects, which are never loaded. Save a sparse matrix with "
            "scipy.sparse.save_npz, and a dense one with numpy.save."
        )
    request.check_dense(shape, dtype.itemsize)
    return shape
