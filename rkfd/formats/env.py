"""Environment files of the Acoustics Toolbox, which are Fortran list input."""

import math
import re
from collections.abc import Iterator

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.cells import cell_values
from rkfd.formats.numbers import quoted
from rkfd.formats.table import Table, choose, elastic_columns

_FIRST_ROW = (0.0, 1500.0, 0.0, 1.0, 0.0, 0.0)  # z, cp, cs, density, and the two attenuations
_ITEM = re.compile(r"""'[^']*'|"[^"]*"|!.*|/|,(?=\s*,)|[^\s,/!]+""")
# A title, the frequency, the count of media, and the options.
_PROFILE = re.compile(
    r"""(?m)^[ \t]*['"a-zA-Z].*\n\s*[0-9.]+(?:[^\n0-9.].*)?\n"""
    r"""\s*[0-9]+(?:[^\n0-9.].*)?\n\s*['"][CNSP][A-Z][WFMNQL]"""
)
_WALLS = {"V": "dirichlet", "R": "neumann"}
_ROW_FOR_TOP = "ASHTI"  # a half-space above, or Twersky's scatterers
DB_PER_NEPER = 20 / math.log(10)
SAME_DEPTH = 1e-6  # relative: the toolbox reads depths in single precision


class _Records:
    """Reads Fortran list input. Each read starts on a new line, and ignores the rest of it.

    `line` is the number of the line last read. Each method's `what` names the record for a message.
    """

    def __init__(self, text: str) -> None:
        self.line = 0
        self._lines: Iterator[tuple[int, str]] = enumerate(text.split("\n"), 1)

    def items(self, what: str) -> list[str]:
        """Return the items of the next line that is not blank or a comment."""
        for number, line in self._lines:
            items = [item for item in _ITEM.findall(line) if item[0] != "!"]
            if items:
                self.line = number
                return items
        raise InputError(f"the file ends before {what}. It may be cut off; copy it again.")

    def numbers(self, what: str, defaults: tuple[float, ...], fewest: int) -> tuple[float, ...]:
        """Read the next record as `len(defaults)` numbers, of which it must give at least `fewest`.

        A `/` ends the record early, whatever `fewest` is. Values that are left out keep their
        `defaults`.
        """
        items, values = self.items(what), list[float]()
        for item in items:
            if item == "/" or len(values) >= len(defaults):
                break
            count, _, cell = item.rpartition("*")
            value = defaults[len(values)] if item == "," else self.real(cell, what)
            values += [value] * (min(int(count), len(defaults)) if count.isdigit() else 1)
        if len(values) < (0 if "/" in items else fewest) or not all(map(math.isfinite, values)):
            raise InputError(
                f"line {self.line}: {what} has {len(values)} values, and needs {fewest} numbers "
                "or a closing `/`. The file may be cut off, or a line may be missing above."
            )
        return (*values, *defaults[len(values) :])[: len(defaults)]

    def options(self, what: str) -> tuple[str, list[str]]:
        """Read a record of option letters, and return them, padded to four, with its other
        items."""
        word, *rest = self.items(what)
        if not word.strip("'\"")[:1].isalpha():
            raise InputError(
                f"line {self.line}: expected {what}, not {quoted(word)}. Check the count of "
                "media, and their depths."
            )
        return word.strip("'\"").ljust(4), rest

    def real(self, cell: str, what: str) -> float:
        """Return the real number in a cell, or NaN if it is complex or absent."""
        value = cell_values([cell], [self.line], what).item()
        return math.nan if isinstance(value, complex) else value


def read(text: str, number: int | None) -> Table:
    """Read the sound-speed profile in the text of an environment file.

    `number` chooses, from 1, among the profiles of a range-dependent run.
    """
    later = [match.start() for match in _PROFILE.finditer(text) if text[: match.start()].strip()]
    start = choose([0, *later], number)
    records = _Records("\n" * text.count("\n", 0, start) + text[start:])
    records.items("the title")
    (frequency,) = records.numbers("the frequency", (0.0,), 1)
    (media,) = records.numbers("the count of media", (0.0,), 1)
    options = records.options("the options, such as 'CVW'")[0]
    if (
        options[0] not in "CNSP"
        or options[2] not in "WFMNQL"
        or options[3] == "B"
        or not 1 <= media <= 1e6
    ):
        raise InputError(
            f"line {records.line}: {media:g} media with the options {quoted(options.strip())} are "
            "not read. The first letter must be C, N, S or P, and the third W, F, M, N, Q or L."
        )
    row: tuple[float, ...] = _FIRST_ROW
    if options[3] == "F":
        records.items("the water's temperature and salinity")
    if options[1] in _ROW_FOR_TOP:
        above = records.numbers("the top's row", row, len(row) if options[1] == "A" else 3)
        row = above if options[1] == "A" else row

    rows, lines, rough = list[tuple[float, ...]](), [], False
    for _ in range(int(media)):
        _, sigma, bottom = records.numbers("a medium's `mesh sigma bottom`", (0.0, 0.0, 0.0), 3)
        rough, first = rough or sigma != 0, len(rows)
        while len(rows) < first + 2 or rows[-1][0] < bottom - SAME_DEPTH * abs(bottom):
            row = records.numbers(f"the row at the bottom, {bottom:g} m", row, len(row))
            rows.append(row)
            lines.append(records.line)
        if rows[-1][0] > bottom + SAME_DEPTH * abs(bottom):
            raise InputError(
                f"line {records.line}: the depth {rows[-1][0]:g} is past the medium's bottom, "
                f"{bottom:g}. Mend one of them."
            )
    end, rest = records.options("the bottom's option, such as 'A'")
    rough |= bool(rest) and rest[0] != "/" and records.real(rest[0], "the roughness") != 0
    if end[0] == "A":
        rows.append((rows[-1][0], *records.numbers("the half-space's row", row, len(row))[1:]))
        lines.append(records.line)
    elif end[0] not in _WALLS:
        raise InputError(
            f"line {records.line}: the bottom {quoted(end[0])} is not read. Give a half-space "
            "('A'), or 'V' or 'R'."
        )

    table = np.array(rows)
    table[:, 4:] = _loss(table[:, 4:], table[:, 1:3], options[2])
    unmodelled = {
        "roughness": rough,
        "volume-attenuation": options[3] in "TF",
        "splines": options[0] in "SP",
        "bathymetry": end[1] in "*~",
    }
    return Table(
        elastic_columns(table, "depth", "m", "1/q"),
        lines,
        [f"the config's frequency is used, not the file's {frequency:g} Hz"],
        doubts={
            f"ignore: {name}": f"rkfd does not model its {name.replace('-', ' ')}"
            for name, is_present in unmodelled.items()
            if is_present
        },
        power=2 if options[0] == "N" else -1,
        shear=True,
        wall=_WALLS.get(end[0]),
        loss_per_hertz=options[2] in "MN",
    )


def _loss(attenuation: Array, speeds: Array, unit: str) -> Array:
    """Convert the file's attenuations to 1/Q, which is α·c/(π·frequency) for α in nepers per metre.

    `unit` is the toolbox's letter for their unit, and `speeds` are in m/s. For "M" and "N", which
    are per metre, the result has still to be divided by the frequency.
    """
    if unit == "Q":
        return np.divide(1, attenuation, out=0 * attenuation, where=attenuation != 0)
    factors = {
        "W": 1 / DB_PER_NEPER,
        "F": speeds / 1000 / DB_PER_NEPER,
        "M": speeds / DB_PER_NEPER,
        "N": speeds,
        "L": 2 * math.pi,
    }
    return attenuation * factors[unit] / math.pi
