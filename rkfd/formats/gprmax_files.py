"""Recognise and refuse gprMax's input and geometry files, which are no model or config for rkfd."""

import re
from typing import Any

from rkfd.exceptions import InputError

ADVICE = "`rkfd run` on gprMax's input file fits its PMLs with no config."


def refuse_input_file(text: str, name: str = "") -> None:
    """Raise `InputError` if `text` is a gprMax input file. Any `name` starts the message."""
    commands = set(re.findall(r"(?m)^#(domain|dx_dy_dz|time_window):", text[:100_000]))
    if len(commands) > 1 and not re.search(r"(?m)^(h|box|time|N):|^[-+]?\d+(\.\d*)?\s+\d", text):
        prefix = f"{name}: " if name else ""
        raise InputError(f"{prefix}this is an input file of gprMax. {ADVICE}")


def refuse_geometry(file: Any, dataset: Any) -> None:
    """Raise `InputError` if an HDF5 dataset holds the material numbers of a gprMax geometry
    file."""
    if "dx_dy_dz" in file.attrs and dataset.dtype.kind in "iu":
        raise InputError(
            "is a geometry file of gprMax: it holds the numbers of materials, and not their "
            f"values. Save the values as an array. Or leave that to gprMax: {ADVICE}"
        )
