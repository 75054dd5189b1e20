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
UNEVEN = 0.02  # an axis is uneven if a gap differs from the mean step by more than this share


@dataclass(frozen=True)
class FileAxis:
    """What a file states about one axis of its array."""

    name: str = ""
    letter: str = ""  # "z", "y" or "x", or "" if the file does not say
    places: Array | None = None  # the coordinates of its nodes, in `unit`
    unit: str = ""
    positive: str = ""  # "up" or "down", or "" if the file does not say
    slack: float = 0.0  # the most by which the coordinates may have been rounded
    is_default: bool = False  # its step is one that programs write when they are given none

    @property
    def step(self) -> float | None:
        """The mean distance between the nodes, or None without at least two coordinates."""
        if self.places is None or len(self.places) < 2:
            return None
        return abs(float(self.places[-1] - self.places[0])) / (len(self.places) - 1)

    @property
    def is_even(self) -> bool:
        """Whether the nodes are evenly spaced. An axis without coordinates counts as even."""
        step = self.step
        if self.places is None or step is None:
            return True
        changes = np.diff(self.places) * np.sign(self.places[-1] - self.places[0])
        return bool(step > 0 and np.all(np.abs(changes - step) <= UNEVEN * step + self.slack))


@dataclass(frozen=True, eq=False)
class Gridded:
    """An array from a file, with what the file says about it."""

    values: Array  # in the file's order, slowest first
    axes: tuple[FileAxis, ...] = ()  # one for each axis of `values`, or none at all
    order: str = ""  # the format's usual order of axes, such as "xz", for those that have no letter
    unit: str = ""  # of the values
    missing: Array | None = None  # true at the cells that are marked as absent
    is_raw: bool = False  # the file states no shape, so that comes from the config
    notes: tuple[str, ...] = ()
    # These describe what is ambiguous in the file, by the config key that would settle each.
    doubts: Mapping[str, str] = field(default_factory=dict)


def time_axis(step: float, count: int) -> FileAxis:
    """Return an axis of `count` samples that are `step` seconds apart. A step of 0 means
    unknown."""
    if not 0 <= step < np.inf:
        raise InputError(f"its header gives the time step as {step:g}. Save it again.")
    return FileAxis("time", places=step * np.arange(count) if step else None)


def named_axis(
    name: str, places: Array | None = None, unit: str = "", attributes: Mapping[str, Any] = {}
) -> FileAxis:
    """Work out an axis's letter, unit and direction from its name and its CF `attributes`.

    `places` are its coordinates. CF is the Climate and Forecast convention for NetCDF.
    """
    keys = "standard_name", "positive", "axis"
    standard, positive, stated = (text_of(attributes, key).lower() for key in keys)
    word = re.split(r"[\s(\[]", name.strip().lower())[0]
    word = next((x for names, x in _STANDARD.items() if re.fullmatch(names, standard)), word)
    unit = unit or text_of(attributes, "units")
    unit = unit or "".join(re.findall(r"[(\[]\s*([\w/]+)\s*[)\]]", name)[:1])
    positive = positive if positive in ("up", "down") else ""
    letter = next((x for x, names in _LETTERS.items() if re.fullmatch(names, word)), "")
    letter = stated if stated in _LETTERS else letter
    implied = ""
    if re.fullmatch(_HEIGHTS, word):
        implied = "up"
    elif word.startswith("dep"):
        implied = "down"
    slack = 0.0
    if places is not None:
        if places.dtype.kind == "f" and places.size:
            slack = 2 * float(np.spacing(np.abs(places).max()))
        places = places.astype(float)
    return FileAxis(name, "z" if positive else letter, places, unit, positive or implied, slack)


def text_of(attributes: Mapping[str, Any], key: str) -> str:
    """Return a file's attribute as text, or "" if it is absent. An array gives its first item."""
    value = (np.ravel(attributes.get(key, ""))[:1].tolist() or [""])[0]
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def ancillary(variables: Iterable[Mapping[str, Any]]) -> set[str]:
    """Return the names of the variables that only hold other variables' bounds or coordinates.

    `variables` has the attributes of each one. See sections 5 and 7 of the CF conventions.
    """
    keys = "bounds", "climatology", "coordinates"
    return {name for x in variables for key in keys for name in text_of(x, key).split()}
