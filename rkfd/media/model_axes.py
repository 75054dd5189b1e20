"""Orient a model's array, and check its file's spacing and units against the config."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rkfd.arrays import Array
from rkfd.config.node import Node
from rkfd.formats.gridded import FileAxis
from rkfd.formats.units import METRES, length_unit, metres, speed_unit
from rkfd.media.model import axis_names

SAME_STEP = 0.01  # a file's spacing agrees with `h` to within this relative difference
SLOWEST_METRES = 30  # no speed is below this in m/s, or above it in km/s


@dataclass
class Reading:
    """One array of a model while it is being read. Its methods change `values` and `axes`.

    `node` and `fields` are its entry in the config, and `name` is what messages call it.
    """

    node: Node
    fields: dict[str, Node]
    name: str
    values: Array
    axes: list[FileAxis]
    notes: list[str]
    doubts: dict[str, str]  # messages on what is ambiguous, by the config key that settles each

    def squeeze(self, dimension: int) -> None:
        """Drop axes of length 1, unnamed ones first, until at most `dimension` axes remain."""
        while self.values.ndim > dimension and 1 in self.values.shape:
            ones = [a for a, n in enumerate(self.values.shape) if n == 1]
            axis = min(ones, key=lambda a: bool(self.axes[a].letter))
            self.values = self.values.squeeze(axis)
            del self.axes[axis]

    def stated_order(self, usual: str) -> str | None:
        """Return the order of the axes, such as "xz", from the file's names for them.

        Unnamed axes take the remaining letters of `usual`. The result is None if no axis is named,
        or if two have the same letter.
        """
        letters = [axis.letter for axis in self.axes]
        if len(letters) == 2 and "y" in letters:  # in a section, y is whichever the other is not
            letters = [("x" if "z" in letters else "z") if x == "y" else x for x in letters]
        known = [letter for letter in letters if letter]
        if not known or len(set(known)) < len(known):
            return None
        rest = iter(letter for letter in usual if letter not in known)
        return "".join(letter or next(rest) for letter in letters)

    def orient(self, order: str) -> None:
        """Transpose the array from this `order` to z, y, x, and flip it so that each axis ascends.

        Along z it is the depth that ascends, so that the first row is the top.
        """
        turn = [order.index(letter) for letter in axis_names(len(order))]
        self.values, self.axes = self.values.transpose(turn), [self.axes[a] for a in turn]
        stated = self.fields["positive"].choice(("down", "up")) if "positive" in self.fields else ""
        for index, (letter, axis) in enumerate(zip(axis_names(len(order)), self.axes, strict=True)):
            descends = axis.places is not None and axis.places[-1] < axis.places[0]
            if letter == "z":
                descends ^= (stated or axis.positive or self._implied_direction(axis)) == "up"
            if descends:
                self.values = np.flip(self.values, index)
                self.notes.append(f"turned it round along {letter}")

    def _implied_direction(self, axis: FileAxis) -> str:
        """Guess whether the coordinates of a z axis are depths ("down") or heights ("up").

        They are heights if none is positive. Otherwise, unless the first is the nearest to 0, a
        doubt is recorded.
        """
        if axis.places is None or len(axis.places) < 2:
            return "down"
        if axis.places.max() <= 0:
            return "up"
        if axis.places[0] != axis.places[np.argmin(np.abs(axis.places))]:
            self.doubts["positive"] = (
                f"z runs from {axis.places[0]:g} to {axis.places[-1]:g}, so it may be a height or "
                "a depth. Give `positive: up` or `positive: down`"
            )
        return "down"

    def check_steps(self, steps: Sequence[float], value_unit: str, is_speed: bool) -> str | None:
        """Check the file's node spacing against `steps`, which is the config's `h`.

        Return the config's unit of length if it is stated or follows from the comparison, and
        otherwise None. `value_unit` and `is_speed` describe the file's values, and suggest which
        units to try. An uneven or contradictory spacing is refused unless `spacing` is `ignore`.
        """
        stated = self.fields["unit"].choice(METRES) if "unit" in self.fields else None
        if (
            "spacing" in self.fields
            and self.fields["spacing"].choice(("check", "ignore")) == "ignore"
        ):
            return stated
        letters = axis_names(len(self.axes))
        for letter, axis in zip(letters, self.axes, strict=True):
            if axis.places is not None and not axis.is_even:
                gaps = np.abs(np.diff(axis.places))
                self.node.fail(
                    f"{self.name}: its nodes along {letter} are from {gaps.min():g} to "
                    f"{gaps.max():g} apart, so some are missing, or the mesh is not regular. "
                    "Interpolate the model; or give `spacing: ignore`, to take them as `h` apart."
                )
        if len(steps) not in (1, len(letters)):
            return stated
        pairs = zip(letters, self.axes, np.broadcast_to(steps, len(letters)), strict=True)
        given = [
            (x, axis, h) for x, axis, h in pairs if axis.step and not re.match("deg|°", axis.unit)
        ]
        likely = [stated] if stated else self._likely_units(value_unit, is_speed)
        wrong = {unit: [part for part in given if not _agrees(*part[1:], unit)] for unit in likely}
        unit = min(wrong, key=lambda unit: len(wrong[unit]))
        if wrong[unit]:
            listed = " and ".join(
                f"{a.step:g} {a.unit}".strip() + f" along {x}" for x, a, _ in wrong[unit]
            )
            if not all(axis.is_default for _, axis, _ in given):
                self.node.fail(
                    f"{self.name}: its spacing is {listed}, which contradicts `h`. Mend `h`; or "
                    "give `spacing: ignore`, to take its nodes as `h` apart."
                )
            self.notes.append(f"its spacing, {listed}, is only a default of its format")
        settled = not wrong[unit] and any(length_unit(axis.unit) for _, axis, _ in given)
        return stated or (unit if settled else None)

    def speed_unit(self, stated: str) -> str:
        """Return the speeds' unit: the `stated` one, or else "km/s" for small values on axes in
        km."""
        is_in_km = any(length_unit(axis.unit) == "km" for axis in self.axes)
        return "km/s" if is_in_km and not stated and self._is_slow else stated

    @property
    def _is_slow(self) -> bool:
        """Whether the speeds in the last row are so small that they must be in km/s."""
        with np.errstate(invalid="ignore"):
            return bool(np.abs(self.values[-1]).max() < SLOWEST_METRES)

    def _likely_units(self, value_unit: str, is_speed: bool) -> list[str]:
        """Return the units of length that the config's `h` may be in.

        Speeds without a unit are in the config's, so their size narrows the choice.
        """
        if is_speed and not speed_unit(value_unit):
            return ["km"] if self._is_slow else ["m", "ft", "cm", "mm"]
        return list(METRES)

    def convert(self, value_unit: str, unit: str | None) -> None:
        """Convert speeds or slownesses from `value_unit` to the config's `unit` of length per
        second.

        If `unit` is None, they keep their unit of length. An unknown `value_unit` changes nothing.
        """
        stated = speed_unit(value_unit)
        if not stated:
            return
        length, seconds, is_slowness = stated
        factor = (metres(length) / metres(unit) if unit else 1.0) / seconds
        if is_slowness or factor != 1:
            with np.errstate(all="ignore"):
                values = self.values.astype(np.result_type(self.values, float))
                self.values = factor / values if is_slowness else factor * values
            self.notes.append(f"converted it from {value_unit} to {unit or length}/s")
        # If `h` were in metres, such slow waves would be refused later as unresolved.
        if not unit and length == "km":
            self.notes.append(f"it is in {value_unit}, so `h` is taken to be in km")
        elif not unit and length != "m":
            self.doubts["unit"] = f"it is in {value_unit}. Give the unit of `h`, as in `unit: m`"


def _agrees(axis: FileAxis, h: float, unit: str) -> bool:
    """Return whether a file's axis has the spacing `h`, which is in `unit`.

    An axis without a unit may also be a factor of 1000 out.
    """
    assert axis.step and axis.places is not None
    axis_unit, slack = length_unit(axis.unit), SAME_STEP + axis.slack / axis.step / len(axis.places)
    factors = [metres(axis_unit) / metres(unit)] if axis_unit else [1, 1e3, 1e-3]
    return any(math.isclose(axis.step * factor, h, rel_tol=slack) for factor in factors)
