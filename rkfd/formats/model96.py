"""The model96 layer tables of Computer Programs in Seismology."""

import re

import numpy as np

from rkfd.exceptions import InputError
from rkfd.formats.cells import is_cut_off
from rkfd.formats.delimited import read_table
from rkfd.formats.table import Table, elastic_columns


def read(text: str) -> Table:
    """Parse a model96 file's text into columns of thickness (km), speeds, density and 1/Q."""
    header = re.search(r"(?im)^[ \t]*H(\(KM\))?[ \t]+VP\b", text)
    if header is None:
        raise InputError("no line starts with `H(KM) VP(KM/S)`, as in model96. Check `format`.")
    above = [line.strip().upper() for line in text[: header.start()].split("\n")]
    if any(line.endswith(("TRANSVERSE ISOTROPIC", "ANISOTROPIC")) for line in above[2:]):
        raise InputError(
            "the model is anisotropic, and rkfd's media are not. Give an isotropic one."
        )
    table = read_table("\n" * (len(above) - 1) + text[header.start() :], ("h", "vp"))
    rows = table.numbers(range(len(table.names))).real
    rows[:, 0] = np.abs(rows[:, 0])  # A negative thickness marks a layer above the datum.
    rows[-1, 0] = 0  # The last row is the half-space, whatever its thickness.
    losses = rows[:, 4:6]
    losses[losses > 1] **= -1  # The format allows either Q or 1/Q.
    doubts = {}
    if any(line.startswith("SPH") for line in above[2:]):
        doubts["ignore: sphericity"] = "it is for a spherical Earth, and rkfd's layers are flat"
    if "VARIABLE VELOCITY" in above:
        doubts["ignore: gradients"] = "its layers have gradients, which are not read"
    if np.any(rows[:, 6:8]) and np.any(losses):
        doubts["ignore: q-exponents"] = (
            "ETAP or ETAS makes Q depend on frequency, which is not read"
        )
    columns = elastic_columns(rows, "thickness", "km", "1/q")
    cut_off = rows.shape[1] <= len(columns) and is_cut_off(text, " ")
    return Table(columns, table.lines, doubts=doubts, cut_off=cut_off)
