"""Meep's sources: what they send, from where, and in which polarization."""

import random
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np

from rkfd.adapters.for_meep.cell import Cell
from rkfd.arrays import Array

FOR_EVER = 1e19  # a source that ends after this does not
MOST_PULSES = 24  # that are sampled, of all that differ


def polarizations(sources: Sequence[Any]) -> set[str]:
    """In 2-D: `Ez`, and `Hz` for the other."""
    meep, found = import_module("meep"), set()
    for source in sources:
        parity = getattr(source, "eig_parity", 0) & (meep.ODD_Z | meep.EVEN_Z)
        component = getattr(source, "component", meep.ALL_COMPONENTS)
        if beam := getattr(source, "beam_E0", None):
            found |= {"Ez"} if beam.z else set()
            found |= {"Hz"} if beam.x or beam.y else set()
        elif parity or component == meep.ALL_COMPONENTS:
            found |= {meep.ODD_Z: {"Ez"}, meep.EVEN_Z: {"Hz"}}.get(parity, {"Ez", "Hz"})
        else:
            is_normal = meep.component_direction(component) == meep.Z
            found.add(
                "Ez" if is_normal == (meep.is_electric(component) or meep.is_D(component)) else "Hz"
            )
    return found


def is_electric(source: Any) -> bool:
    """A current along one axis, and no mode or beam."""
    meep = import_module("meep")
    component = getattr(source, "component", meep.ALL_COMPONENTS)
    return type(source) is meep.Source and (meep.is_electric(component) or meep.is_D(component))


def pulses_of(sources: Sequence[Any]) -> list[Any]:
    def settings(pulse: Any) -> str:
        return repr([x for x in vars(pulse).items() if x[0] != "swigobj"])

    found = list({settings(x.src): x.src for x in sources}.values())
    return found[:: len(found) // MOST_PULSES + 1]


def last_time(pulse: Any) -> float:
    """When it ends; or for one that goes on, when it has risen."""
    if (end := pulse.swigobj.last_time()) < FOR_EVER:
        return end
    rise = 2 * getattr(pulse, "width", 0) * getattr(pulse, "slowness", 0)
    return max(pulse.start_time, 0) + rise


def currents(pulses: Sequence[Any], step: float, steps: int) -> Array:
    """Pulses × steps, with the real and the imaginary part of each."""
    rows, states = [], (random.getstate(), np.random.get_state())
    try:
        for pulse in pulses:
            timing = pulse.swigobj
            times = (np.arange(min(steps, timing.last_time() / step + 2)) * step).tolist()
            if pulse.is_integrated:  # its first value is a jump
                row = np.diff([timing.dipole(time) for time in times], prepend=0) / step
            else:
                row = np.array([timing.current(time + step / 2, step) for time in times])
            rows.append(np.pad(row, (0, steps - len(row))))
    finally:  # a custom pulse may draw random numbers, which the run must still get
        random.setstate(states[0])
        np.random.set_state(states[1])
    found = np.array(rows, complex).reshape(-1, steps)
    return np.concatenate([found.real, found.imag])


def corners_of(cell: Cell, source: Any) -> Array:
    """Its first and its last place, in pixels."""
    ends = [cell.pixels(source.center + source.size.scale(way)) for way in (-0.5, 0.5)]
    return np.sort(ends, axis=0)
