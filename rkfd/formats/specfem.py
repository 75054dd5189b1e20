"""SPECFEM's tomography files: four lines of header, then a node on each line, with z upwards."""

import math
import re
from dataclasses import replace
from itertools import islice

from rkfd.exceptions import InputError
from rkfd.formats.cells import cell_values, row_cells
from rkfd.formats.delimited import TextTable, read_table

VALUES = ("vp", "vs", "rho", "qp", "qs")


def read(text: str) -> TextTable | None:
    """Parse a SPECFEM tomography file's text, or return None if it is not one.

    The table has a row for each node, under the headings x, y (in 3-D), height and `VALUES`.
    """
    rows = list(islice(re.finditer(r"(?m)^[ \t]*[-+.\d][^\n!]*", text[:100_000]), 5))
    cells = [row_cells(re.sub("[,;]", " ", row[0]), " ") for row in rows]
    widths = list(map(len, cells))
    if widths[:4] not in ([4, 2, 2, 6], [6, 3, 3, 6]) or len(widths) < 5:
        return None
    if not all(re.fullmatch(r"\d{1,9}(\.0*)?", cell) for cell in cells[2]):
        return None
    names = [*("x", "y")[: widths[1] - 1], "height", *VALUES]
    if widths[4] not in (len(names), len(names) - 2):
        raise InputError(
            f"is a SPECFEM tomography file with {widths[4]} columns. Only isotropic ones are read: "
            "the place, vp, vs and rho, and perhaps the two Q."
        )
    line = text.count("\n", 0, rows[4].start())
    table = read_table(
        "\n" * (line - 1) + " ".join(names[: widths[4]]) + "\n" + text[rows[4].start() :], names
    )
    stated = math.prod(int(float(cell)) for cell in cells[2])
    if len(table.lines) != stated:
        raise InputError(
            f"is a SPECFEM tomography file whose header gives {stated:,} nodes, and it holds "
            f"{len(table.lines):,}. It may be cut off; copy it again."
        )
    if "y" not in names:
        return table
    # SPECFEM3D clips vp, vs and rho to the header's ranges, in its model_tomography.f90.
    ranges, values = cell_values(cells[3], [line]), table.complete(range(widths[4]))
    clipped = values[:, 3:6].clip(ranges[::2], ranges[1::2])
    if (clipped != values[:, 3:6]).any():
        table.notes.append("clipped it to the ranges in its header, as SPECFEM3D does")
    values[:, 3:6] = clipped
    return replace(table, cells=values)
