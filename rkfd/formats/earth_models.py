"""TauP's .tvel and .nd Earth models, and LAS well logs."""

import io
import logging
import math
import re
from functools import partial
from typing import Any

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.columns import Column, Table
from rkfd.formats.numbers import NotANumber, parse_number, quoted

_TAUP = (
    ("depth", "km"),
    ("vp", "km/s"),
    ("vs", "km/s"),
    ("density", "g/cm³"),
    ("qp", ""),
    ("qs", ""),
)


def parse_taup(text: str, name: str, title_lines: int) -> Table:
    """A .tvel file has two title lines. In an .nd file, a word names the discontinuity below it."""
    numbers: list[int] = []
    rows: list[list[float]] = []
    for number, line in enumerate(text.split("\n"), 1):
        cells = re.split(r"#|//|/\*", line)[0].split()
        numeric = [bool(re.match(r"[-+−.]*[0-9]", cell)) for cell in cells]
        is_row = len(cells) >= 3 and all(numeric)
        if not is_row and (not any(numeric[:2]) or (not rows and (title_lines or not numeric[0]))):
            continue
        if not 3 <= len(cells) <= 6:
            raise InputError(
                f"{name}, line {number}: {len(cells)} values; the file may be cut off. A row holds "
                "depth, vp and vs, and optionally density, Qp and Qs."
            )
        numbers.append(number)
        rows.append([_real(cell, name, number) for cell in cells] + [math.nan] * (6 - len(cells)))
    if not rows:
        raise InputError(f"{name}: there are no rows of depth, vp and vs. Check the file.")
    columns = [
        Column(heading, unit, values.copy)
        for (heading, unit), values in zip(_TAUP, np.transpose(rows), strict=True)
        if not np.all(np.isnan(values))
    ]
    return Table(columns, numbers)


def _real(cell: str, name: str, line: int) -> float:
    try:
        value = parse_number(cell)
        if isinstance(value, complex):
            raise NotANumber("is complex. Give loss as Q.")
    except NotANumber as cause:
        raise InputError(f"{name}, line {line}: {quoted(cell)} {cause}") from None
    return value


def parse_las(text: str, name: str) -> Table:
    import lasio

    # lasio reports through logging; with a handler of its own it stays off standard error.
    logger = logging.getLogger("lasio")
    if not logger.handlers:
        logger.addHandler(logging.NullHandler())
    try:
        log = lasio.read(io.StringIO(text), read_policy=["comma-decimal-mark", "run-on(-)"])
    except MemoryError:
        raise
    except Exception as error:  # lasio raises many kinds for a damaged file
        cause = str(error).strip().splitlines() or [type(error).__name__]
        raise InputError(
            f"{name}: not a whole LAS file ({quoted(cause[-1])}). It may be cut off; copy it again."
        ) from None
    return Table(
        [
            Column(curve.mnemonic.lower(), curve.unit, partial(_curve, curve, name))
            for curve in log.curves
        ]
    )


def _curve(curve: Any, name: str) -> Array:
    try:
        return np.array(curve.data, float)
    except ValueError as error:
        raise InputError(
            f"{name}: the curve {quoted(curve.mnemonic)} holds text ({error}). Mend it, "
            "or choose another."
        ) from None
