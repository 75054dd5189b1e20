"""The model96 layer tables of Computer Programs in Seismology."""

import re

import numpy as np

from rkfd.exceptions import InputError
from rkfd.formats.table import Table, elastic_columns, real_or_absent

_HEADER = re.compile(r"(?im)^[ \t]*H(\(KM\))?[ \t]+VP\b.*$")


def recognises(text: str) -> bool:
    return text.lstrip()[:5].upper() == "MODEL" and bool(_HEADER.search(text[:5000]))


def parse_model96(text: str, name: str) -> Table:
    header = _HEADER.search(text)
    if header is None:
        raise InputError(
            f"{name}: no line starts with `H(KM) VP(KM/S)`, as in model96. Check `format`."
        )
    above, width = (
        [line.strip().upper() for line in text[: header.start()].split("\n")],
        len(header[0].split()),
    )
    if any(line.endswith(("TRANSVERSE ISOTROPIC", "ANISOTROPIC")) for line in above[2:]):
        raise InputError(
            f"{name}: the model is anisotropic, and rkfd's media are not. Give an isotropic one."
        )
    numbers, rows = [], []
    for number, line in enumerate(text[header.end() :].split("\n"), len(above)):
        if cells := line.split():
            if len(cells) != width or width < 4:
                raise InputError(
                    f"{name}, line {number}: {len(cells)} values under {width} headings; the file "
                    "may be cut off. Give each row one value a column."
                )
            numbers.append(number)
            rows.append([real_or_absent(cell, f"{name}, line {number}") for cell in cells])
    if not rows:
        raise InputError(
            f"{name}: there are no layers under the headings. The file may be cut off."
        )
    table = np.array(rows)
    table[:, 0] = np.abs(table[:, 0])  # a negative thickness marks a layer above the datum
    table[-1, 0] = 0  # the last row is the half-space, whatever its thickness
    table[:, 4:6] = np.where(
        table[:, 4:6] > 1, 1 / np.maximum(table[:, 4:6], 1), table[:, 4:6]
    )  # Q, or 1/Q
    unhonoured = {
        "it is for a spherical Earth, and is taken as flat": any(
            line.startswith("SPH") for line in above[2:]
        ),
        "its gradients are not used: each layer is uniform": "VARIABLE VELOCITY" in above,
        "Q is taken not to depend on frequency, whatever ETAP and ETAS say": table[:, 6:8].any(),
    }
    warnings = [f"{name}: {what}." for what, present in unhonoured.items() if present]
    columns = elastic_columns(table.tolist(), "thickness", "km", "1/q")
    return Table(columns, numbers, warnings=warnings)
