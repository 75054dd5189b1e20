"""TauP's .tvel and .nd Earth models."""

import re

import numpy as np

from rkfd.exceptions import InputError
from rkfd.formats.cells import cell_values, is_cut_off, split_cells
from rkfd.formats.table import Table, elastic_columns

_COMMENT = re.compile(r"(?:#|//).*|/\*[\s\S]*?(\*/|\Z)")
_VALUE = re.compile(r"(?i)[-+−.]*[0-9]|[-+]?nan$")
_WITH_AND_WITHOUT_Q = {4, 6}


def read(text: str, has_title: bool) -> Table:
    """Parse a .tvel or .nd file's text into columns of depth (km), speeds, density and Q.

    `has_title` is for .tvel, which starts with two title lines. The words that name the
    discontinuities of an .nd file are skipped.
    """

    def blank(comment: re.Match[str]) -> str:
        return "/*" if comment[1] == "" else " " + "\n" * comment[0].count("\n")

    text = _COMMENT.sub(blank, text)
    rows: dict[int, list[str]] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if "/*" in line:
            raise InputError(f"line {number}: this /* comment never ends. Close it with */.")
        cells = split_cells(line, " ")
        numeric = [bool(_VALUE.match(cell)) for cell in cells[:2]]
        is_title = not rows and not (len(cells) >= 3 and all(numeric))
        if not any(numeric) or (is_title and (not numeric[0] or (has_title and number <= 2))):
            continue
        counts = {len(cells), len(next(iter(rows.values()), cells))}
        if not 3 <= len(cells) <= 6 or (len(counts) > 1 and counts != _WITH_AND_WITHOUT_Q):
            raise InputError(
                f"line {number}: {len(cells)} values; the file may be cut off. Every row holds "
                "depth, vp and vs, and optionally density, Qp and Qs."
            )
        rows[number] = cells
    if not rows:
        raise InputError("there are no rows of depth, vp and vs. Check the file.")
    cells = [cell for row in rows.values() for cell in (row + ["nan"] * 3)[:6]]
    every = elastic_columns(cell_values(cells, list(rows)).reshape(-1, 6), "depth", "km", "q")
    columns = [column for column in every if not np.isnan(column.read()).all()]
    return Table(columns, list(rows), cut_off=is_cut_off(text, " "))
