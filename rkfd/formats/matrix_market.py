"""Matrix Market files. `scipy.io.mmread` is avoided: it silently reads 1,5 as 1 and 1.5d3 as
1.5."""

import io
import re

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.exceptions import InputError
from rkfd.formats.cells import CUT_OFF, is_cut_off
from rkfd.formats.request import check_matrix_size

_BANNER = re.compile(r"\s*%%?matrixmarket +matrix +(\w+) +(\w+) +([\w-]+) *\n", re.I)


def recognises(text: str) -> bool:
    return "%matrixmarket" in text[:2000].lower()


def read(text: str) -> Sparse | Array:
    """Parse a Matrix Market file's text, and fill in the other triangle of a symmetric matrix.

    The result is sparse, except for a general matrix in the array layout.
    """
    from scipy.sparse import coo_array

    text = text.replace("\t", " ")
    header = _BANNER.match(text)
    if not header:
        raise InputError(
            "does not start with a whole Matrix Market banner, such as "
            "`%%MatrixMarket matrix coordinate real general`. Mend its first line."
        )
    layout, kind, symmetry = (word.lower() for word in header.groups())
    if kind == "pattern":
        raise InputError("holds only a pattern, with no values. Save the matrix's entries too.")
    sizes, _, body = re.sub(r"(?m)^ *%.*", "", text[header.end() :]).lstrip().partition("\n")
    rows, columns, *stated = (int(word) for word in sizes.split())
    triangle = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    dense = rows * columns if symmetry == "general" else triangle
    count = stated[0] if layout == "coordinate" else dense
    check_matrix_size(max(rows, columns), count)
    if "," in body:
        raise InputError("has commas in its numbers. Write them with a decimal point, as in 0.5.")
    if is_cut_off(body, " ", is_smooth=False):
        raise InputError(CUT_OFF)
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
