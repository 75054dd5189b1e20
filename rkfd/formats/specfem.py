"""SPECFEM's tomography files: four lines of header, then a node on each line, with z upwards."""

import math
import re
from itertools import islice

from rkfd.exceptions import InputError

_ROW = re.compile(r"(?m)^[ \t]*[-+.\d][^\n]*")
VALUES = ("vp", "vs", "rho", "qp", "qs")


def as_node_list(text: str) -> str | None:
    """The same nodes under a line of headings. None if this is no such file."""
    rows = list(islice(_ROW.finditer(text[:100_000]), 5))
    cells = [re.split(r"[\s,;]+", re.split("[#!]", row[0])[0].strip(" \t,;")) for row in rows]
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
    body, stated = text[rows[4].start() :], math.prod(int(float(x)) for x in cells[2])
    if (count := sum(1 for _ in _ROW.finditer(body))) != stated:
        raise InputError(
            f"is a SPECFEM tomography file whose header gives {stated:,} nodes, and it holds "
            f"{count:,}. It may be cut off; copy it again."
        )
    return " ".join(names[: widths[4]]) + "\n" + body
