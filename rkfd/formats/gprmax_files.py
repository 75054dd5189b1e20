"""gprMax's own files, which hold a run or material numbers, and are no model or config."""

import re
from typing import Any

from rkfd.exceptions import InputError

RUN = "`rkfd run` on gprMax's input file fits its layers with no config."


def refuse_input_file(text: str, name: str = "") -> None:
    commands = set(re.findall(r"(?m)^#(domain|dx_dy_dz|time_window):", text[:100_000]))
    if len(commands) > 1 and not re.search(r"(?m)^(h|box|time|N):|^[-+]?\d+(\.\d*)?\s+\d", text):
        raise InputError(f"{name}{': ' * bool(name)}this is an input file of gprMax. {RUN}")


def refuse_geometry(file: Any, dataset: Any) -> None:
    if "dx_dy_dz" in file.attrs and dataset.dtype.kind in "iu":
        raise InputError(
            "is a geometry file of gprMax: it holds the numbers of materials, and not their "
            f"values. Save the values as an array. Or leave that to gprMax: {RUN}"
        )
