"""What every format of array is read into: the array, with all that its file says about it."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError

_LETTERS = {
    "z": r"[ni]?z|z_?\w*|depths?|dep|height|elev(ation)?|alt(itude)?|lev(el)?|radius|vertical",
    "y": r"[ni]?y|y_\w*|ydim|lat(itude)?|north(ing)?|i(n-?)?line",
    "x": r"[ni]?x|x_\w*|xdim|lon(gitude)?|east(ing)?|distance|offset|range|lateral|(x|cross-?)line",
}
_HEIGHTS = r"height|elev(ation)?|alt(itude)?|radius"
_STANDARD = {  # CF's standard names
    r"altitude|(geopotential_)?height(_above_\w+)?": "height",
    r"depth(_below_\w+)?": "depth",
    r"projection_x_coordinate|(grid_)?longitude": "x",
    r"projection_y_coordinate|(grid_)?latitude": "y",
}
UNEVEN = 0.02  # of a step: coordinates are rounded by less


@dataclass(frozen=True)
class FileAxis:
    name: str = ""
    letter: str = ""  # z, y or x, if the file tells
    places: Array | None = None  # of its nodes
    unit: str = ""
    positive: str = ""  # "up" or "down", if the file tells
    slack: float = 0.0  # by which the places may be rounded
    is_default: bool = False  # its step is one that programs write when they are given none

    @property
    def step(self) -> float | None:
        if self.places is None or len(self.places) < 2:
            return None
        return abs(float(self.places[-1] - self.places[0])) / (len(self.places) - 1)

    @property
    def is_even(self) -> bool:
        step = self.step
        if self.places is None or step is None:
            return True
        changes = np.diff(self.places) * np.sign(self.places[-1] - self.places[0])
        return bool(step > 0 and np.all(np.abs(changes - step) <= UNEVEN * step + self.slack))


@dataclass(frozen=True, eq=False)
class Gridded:
    values: Array  # in the file's order, slowest first
    axes: tuple[FileAxis, ...] = ()  # one for each, or none
    order: str = ""  # the format's usual one, where the axes do not tell
    unit: str = ""  # of the values
    missing: Array | None = None  # true at the cells that are marked as absent
    is_raw: bool = False  # its shape and type are the config's word alone
    notes: tuple[str, ...] = ()
    doubts: Mapping[str, str] = field(default_factory=dict)  # by the key that settles each


def time_axis(step: float, count: int) -> FileAxis:
    """`count` samples that are `step` seconds apart. A step of 0 states none."""
    if not 0 <= step < np.inf:
        raise InputError(f"its header gives the time step as {step:g}. Save it again.")
    return FileAxis("time", places=step * np.arange(count) if step else None)


def named_axis(
    name: str, places: Array | None = None, unit: str = "", attributes: Mapping[str, Any] = {}
) -> FileAxis:
    """An axis as its name and the CF `attributes` of its coordinate describe it."""
    keys = "standard_name", "positive", "axis"
    standard, positive, stated = (text_of(attributes, key).lower() for key in keys)
    word = re.split(r"[\s(\[]", name.strip().lower())[0]
    word = next((x for names, x in _STANDARD.items() if re.fullmatch(names, standard)), word)
    unit = unit or text_of(attributes, "units")
    unit = unit or "".join(re.findall(r"[(\[]\s*([\w/]+)\s*[)\]]", name)[:1])
    positive = positive if positive in ("up", "down") else ""
    letter = next((x for x, names in _LETTERS.items() if re.fullmatch(names, word)), "")
    letter = stated if stated in _LETTERS else letter
    implied = "up" if re.fullmatch(_HEIGHTS, word) else "down" * word.startswith("dep")
    slack = 0.0
    if places is not None:
        if places.dtype.kind == "f" and places.size:
            slack = 2 * float(np.spacing(np.abs(places).max()))
        places = places.astype(float)
    return FileAxis(name, "z" if positive else letter, places, unit, positive or implied, slack)


def text_of(attributes: Mapping[str, Any], key: str) -> str:
    value = (np.ravel(attributes.get(key, ""))[:1].tolist() or [""])[0]
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def ancillary(variables: Iterable[Mapping[str, Any]]) -> set[str]:
    """The names that these attributes give to cell bounds and coordinates (CF 5 and 7)."""
    keys = "bounds", "climatology", "coordinates"
    return {name for x in variables for key in keys for name in text_of(x, key).split()}
