"""What every profile format is read into, and the names and units of its columns."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from rkfd.arrays import Array

METRES = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048}
_LENGTH_NAMES = {
    "f": "ft",
    "feet": "ft",
    "foot": "ft",
    "meter": "m",
    "meters": "m",
    "metre": "m",
    "metres": "m",
}
_SECONDS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "usec": 1e-6}

# In order of preference.
NAMES = {
    "depth": ("depth", "tvd", "dept", "md", "z"),
    "velocity": (
        "velocity",
        "vp",
        "vel",
        "v",
        "speed",
        "dt",
        "dtc",
        "dtco",
        "dtp",
        "dt4p",
        "ac",
        "sonic",
    ),
    "density": ("density", "rho", "rhob", "rhoz", "den", "dens", "zden"),
    "q": ("q", "qp"),
}
SLOWNESS_NAMES = re.compile(r"dt.*|ac|sonic|slow.*")


@dataclass(frozen=True)
class Column:
    name: str
    unit: str
    read: Callable[
        [], Array
    ]  # NaN where a value is missing. A column that is not used may hold text.


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    lines: list[int] | None = None  # of each row in the file
    notes: list[str] = field(default_factory=list)


def length_unit(text: str) -> str | None:
    word = text.strip().lower()
    word = _LENGTH_NAMES.get(word, word)
    return word if word in METRES else None


def speed_unit(text: str) -> tuple[float, bool] | None:
    """(factor, is_slowness): value·factor is in m/s, or in s/m. None if the unit is not known."""
    word = re.sub(r"[µμ]", "u", text.lower()).replace("·", " ").strip()
    word = re.sub(r"^(\w+?)[ .]?(s|sec)\^?(-1|⁻¹)$", r"\1/s", word)
    parts = re.split(
        r"\s*[/_ ]\s*(?:per[_ ])?", {"uspf": "us/ft", "mps": "m/s", "kms": "km/s"}.get(word, word)
    )
    if len(parts) != 2:
        return None
    for length, time, slowness in ((parts[0], parts[1], False), (parts[1], parts[0], True)):
        if (unit := length_unit(length)) and time in _SECONDS:
            factor = METRES[unit] / _SECONDS[time]
            return (1 / factor if slowness else factor), slowness
    return None
