"""PETSc's binary matrices and vectors. The file does not state its scalar type; its size does."""

from pathlib import Path

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.exceptions import InputError
from rkfd.formats.request import Request, check_matrix_size, checked_indices

MATRIX, VECTOR = 1211216, 1211214  # the class numbers with which a file starts
DENSE = -1  # in place of the count of entries
_SCALARS = {4: ">f4", 8: ">f8", 16: ">c16"}

# This is the plausible size of a largest entry. Misread as a double, a single-precision complex
# number falls outside it unless its real part is between 0.07 and 40.
USUAL_DOUBLES = (1e-11, 1e11)
PART_RATIOS = (1e-8, 1e3)  # the plausible ratios of an imaginary part to the largest real one
# This many distinct plausible imaginary parts show complex data. Doubles seldom give even one.
CONVINCING_PARTS = 3


def _doubles_or_complex(doubles: Array) -> Array:
    """Return 8-byte scalars as real doubles, or as single-precision complex numbers if they look
    so.

    The file does not say which they are, so their magnitudes decide. If neither reading is
    plausible, this raises `InputError`.
    """
    with np.errstate(all="ignore"):
        real, imaginary = np.abs(doubles.view(">f4").astype(float)).reshape(-1, 2).T
        ratios = np.unique(imaginary[imaginary != 0] / real.max())
        if not np.all((ratios > PART_RATIOS[0]) & (ratios < PART_RATIOS[1])) or not real.any():
            return doubles
        usual = USUAL_DOUBLES[0] < np.abs(doubles).max() < USUAL_DOUBLES[1]
    if len(ratios) >= CONVINCING_PARTS * (1 + usual):
        return doubles.view(">c8").astype(complex)
    if not usual:
        raise InputError(
            f"is a PETSc file whose entries reach {np.abs(doubles).max():.3g} as real doubles, and "
            f"{real.max():.3g} as single-precision complex numbers. It does not say which they "
            "are. Save it as Matrix Market, with `-mat_view :A.mtx:ascii_matrixmarket`."
        )
    return doubles


def recognises(start: bytes) -> bool:
    return any(int.from_bytes(start[:width], "big") in (MATRIX, VECTOR) for width in (4, 8))


def read(path: Path, request: Request) -> Sparse | Array:
    """Read a PETSc binary file as a vector, a dense matrix or a sparse one."""
    from scipy.sparse import csr_array

    with path.open("rb") as stream:
        index = ">i4" if any(stream.read(4)) else ">i8"
        stream.seek(0)

        def integers(count: int) -> Array:
            return np.fromfile(stream, index, count).astype(np.int64)

        def scalars(count: int) -> Array:
            size, rest = divmod(path.stat().st_size - stream.tell(), max(count, 1))
            if count and (rest or size not in _SCALARS):
                raise InputError(
                    "is a PETSc binary file that is cut off, or holds more than one object. View "
                    "each matrix into a file of its own."
                )
            values = np.fromfile(stream, _SCALARS.get(size, ">f8"), count)
            return _doubles_or_complex(values) if size == 8 and count else values

        kind, rows = integers(2).tolist()
        if kind == VECTOR:
            request.check_dense((rows,))
            return scalars(rows)
        columns, count = integers(2).tolist()
        check_matrix_size(max(rows, columns), rows * columns if count == DENSE else count)
        if count == DENSE:
            return scalars(rows * columns).reshape(rows, columns)
        if min(rows, count) < 0:
            raise ValueError("a size is negative")
        starts, indices = np.append(0, np.cumsum(integers(rows))), integers(count)
        values = scalars(count)
    values = values.astype(values.dtype.newbyteorder("="))
    return checked_indices(csr_array((values, indices, starts), (rows, columns)))
