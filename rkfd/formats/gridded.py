"""What every format of model is read into: the array, with all that its file says about it."""

import re
from dataclasses import dataclass

import numpy as np

from rkfd.arrays import Array
from rkfd.formats.request import Request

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
        if self.places is None or (step := self.step) is None:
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
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class ModelRequest:
    """What the config says about a model's file."""

    role: str
    variable: str | None = None
    shape: tuple[int, ...] | None = None
    dtype: str | None = None
    line_bytes: tuple[int, int] | None = None  # of SEG-Y's inline and crossline numbers
    header: bool | None = None  # whether a text matrix starts with a row of positions
    has_axes: bool = False
    steps: tuple[float, ...] = ()  # `h`
    implied_shape: tuple[int, ...] | None = None  # by the model's other arrays

    @property
    def for_array(self) -> Request:
        return Request(self.variable, is_model=True)


def named_axis(name: str, places: Array | None = None, unit: str = "", **stated: str) -> FileAxis:
    """`stated` may hold the attributes `axis`, `positive` and `standard_name`."""
    word = re.split(r"[\s(\[]", name.strip().lower())[0]
    standard = stated.get("standard_name", "").lower()
    word = next((x for names, x in _STANDARD.items() if re.fullmatch(names, standard)), word)
    unit = unit or "".join(re.findall(r"[(\[]\s*([\w/]+)\s*[)\]]", name)[:1])
    positive = stated.get("positive", "").lower()
    positive = positive if positive in ("up", "down") else ""
    letter = next((x for x, names in _LETTERS.items() if re.fullmatch(names, word)), "")
    letter = (
        stated.get("axis", "").lower() if stated.get("axis", "").lower() in _LETTERS else letter
    )
    implied = "up" if re.fullmatch(_HEIGHTS, word) else "down" * word.startswith("dep")
    slack = 0.0
    if places is not None:
        if places.dtype.kind == "f" and places.size:
            slack = 2 * float(np.spacing(np.abs(places).max()))
        places = places.astype(float)
    return FileAxis(name, "z" if positive else letter, places, unit, positive or implied, slack)
