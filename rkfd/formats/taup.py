"""TauP's .tvel and .nd Earth models."""

import math
import re

import numpy as np

from rkfd.exceptions import InputError
from rkfd.formats.table import Table, elastic_columns, ends_mid_number, real_or_absent

_COMMENT = re.compile(r"(?:#|//).*|/\*[\s\S]*?(\*/|\Z)")
_VALUE = re.compile(r"(?i)[-+−.]*[0-9]|[-+]?nan$")
_WITH_AND_WITHOUT_Q = {4, 6}


def parse_taup(text: str, name: str, has_title: bool) -> Table:
    """A .tvel file has title lines. In an .nd file, a word names the discontinuity below it."""

    def blank(comment: re.Match[str]) -> str:
        if comment[1] == "":
            line = text.count("\n", 0, comment.start()) + 1
            raise InputError(f"{name}, line {line}: this /* comment never ends. Close it with */.")
        return " " + "\n" * comment[0].count("\n")

    numbers: list[int] = []
    rows: list[list[str]] = []
    for number, line in enumerate(_COMMENT.sub(blank, text).split("\n"), 1):
        cells = line.split()
        numeric = [bool(_VALUE.match(cell)) for cell in cells]
        is_title = not rows and not (len(cells) >= 3 and all(numeric[:2]))
        if not any(numeric[:2]) or (is_title and (not numeric[0] or (has_title and number <= 2))):
            continue
        counts = {len(cells), len(rows[0]) if rows else len(cells)}
        if not 3 <= len(cells) <= 6 or (len(counts) > 1 and counts != _WITH_AND_WITHOUT_Q):
            first = f", where line {numbers[0]} has {len(rows[0])}" if rows else ""
            raise InputError(
                f"{name}, line {number}: {len(cells)} values{first}; the file may be cut off. "
                "Every "
                "row holds depth, vp and vs, and optionally density, Qp and Qs."
            )
        numbers.append(number)
        rows.append(cells)
    if not rows:
        raise InputError(f"{name}: there are no rows of depth, vp and vs. Check the file.")
    values = [
        [real_or_absent(cell, f"{name}, line {number}") for cell in row]
        + [math.nan] * (6 - len(row))
        for number, row in zip(numbers, rows, strict=True)
    ]
    every = elastic_columns(values, "depth", "km", "q")
    columns = [c for c in every if not np.isnan(c.read()).all()]
    return Table(columns, numbers, cut_off=ends_mid_number(text, [row[-1] for row in rows]))
