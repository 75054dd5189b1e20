"""The time functions and polarizations of Meep's sources. A `pulse` is a source's `src`."""

import math
import signal
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from rkfd.adapters.for_meep.forking import call_in_fork
from rkfd.adapters.reading import CannotFit
from rkfd.arrays import Array

ENDLESS_TIME = 1e19  # a source whose end time is later than this never ends
CALL_TIMEOUT = 10  # seconds for one call of a user's function, which may wait for a thread in vain
CHECKED_CALLS = 32  # calls of a user's function that are repeated, to see if it is random


def polarizations(sources: Sequence[Any]) -> set[str]:
    """Return the 2-D polarizations that the sources drive, as a subset of {"Ez", "Hz"}."""
    meep, driven = import_module("meep"), set()
    for source in sources:
        parity = getattr(source, "eig_parity", 0) & (meep.ODD_Z | meep.EVEN_Z)
        component = getattr(source, "component", meep.ALL_COMPONENTS)
        beam = getattr(source, "beam_E0", None)
        if beam is not None:
            driven |= {"Ez"} if beam.z else set()
            driven |= {"Hz"} if beam.x or beam.y else set()
        elif parity or component == meep.ALL_COMPONENTS:
            driven |= {meep.ODD_Z: {"Ez"}, meep.EVEN_Z: {"Hz"}}.get(parity, {"Ez", "Hz"})
        else:
            is_normal = meep.component_direction(component) == meep.Z
            is_e = meep.is_electric(component) or meep.is_D(component)
            driven.add("Ez" if is_normal == is_e else "Hz")
    return driven


def is_electric(source: Any) -> bool:
    """Return whether a source is an electric current along one axis, and not a mode or a beam."""
    meep = import_module("meep")
    component = getattr(source, "component", meep.ALL_COMPONENTS)
    return type(source) is meep.Source and (meep.is_electric(component) or meep.is_D(component))


def is_adjoint(sources: Sequence[Any]) -> bool:
    """Return whether `meep.adjoint` has made the sources from the monitors of a forward run."""
    kinds = {type(part).__name__ for source in sources for part in (source, source.src)}
    return bool(kinds & {"IndexedSource", "FilteredSource"})


def is_custom(pulse: Any) -> bool:
    """Return whether a time function is a `CustomSource`, which calls a function of the user's."""
    return hasattr(pulse, "src_func")


def pulses_of(sources: Sequence[Any]) -> list[Any]:
    """Return the sources' distinct time functions, with only the earliest of any delayed copies."""

    def shape(pulse: Any) -> str:
        ignored = ("swigobj",) if is_custom(pulse) else ("swigobj", "start_time")
        return repr([item for item in vars(pulse).items() if item[0] not in ignored])

    pulses = {id(source.src): source.src for source in sources}.values()
    latest_first = sorted(pulses, key=lambda pulse: -pulse.start_time)
    return list({shape(pulse): pulse for pulse in latest_first}.values())


def last_time(pulse: Any) -> float:
    """Return the time at which a pulse ends, or at which an endless one has finished rising."""
    end = pulse.swigobj.last_time()
    if end < ENDLESS_TIME:
        return end
    rise = 2 * getattr(pulse, "width", 0) * getattr(pulse, "slowness", 0)
    return max(pulse.start_time, 0) + rise


def currents(sources: Sequence[Any], step: float, steps: int, may_be_random: bool = False) -> Array:
    """Sample the sources' distinct time functions `steps` times, at intervals of `step`.

    The result has shape (2 × pulses, steps), with all the real parts and then all the imaginary
    ones. A user's function is called in another process, where it uses up none of the run's random
    numbers. Unless `may_be_random`, a random one raises `CannotFit`.
    """
    pulses = pulses_of(sources)
    rows = [_sampled(pulse, step, steps) for pulse in pulses if not is_custom(pulse)]
    custom = [pulse for pulse in pulses if is_custom(pulse)]
    if custom:
        rows += call_in_fork(partial(_sampled_functions, custom, step, steps, may_be_random))
    samples = np.array(rows, complex).reshape(-1, steps)
    return np.concatenate([samples.real, samples.imag])


def _sampled(pulse: Any, step: float, steps: int) -> Array:
    """Return the complex current of one of Meep's built-in pulses at each of `steps` half steps."""
    timing = pulse.swigobj
    times = (np.arange(min(steps, timing.last_time() / step + 2)) * step).tolist()
    if pulse.is_integrated:  # its first value is a jump
        row = np.diff([timing.dipole(time) for time in times], prepend=0) / step
    else:
        row = np.array([timing.current(time + step / 2, step) for time in times])
    return np.pad(row, (0, steps - len(row)))


def _sampled_functions(
    pulses: Sequence[Any], step: float, steps: int, may_be_random: bool
) -> list[Array]:
    """Return the complex current of each `CustomSource` at each of `steps` half steps.

    The user's functions are called directly, because Meep would abort on their errors. Call this in
    a forked process, since an alarm kills the process if a function hangs.
    """
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    rows = []
    for pulse in pulses:
        value = partial(_value, pulse)
        times = (np.arange(steps) + (0 if pulse.is_integrated else 0.5)) * step
        row = np.array([value(time) for time in times.tolist()])
        strongest = np.argsort(np.abs(row))[-CHECKED_CALLS:]
        if not may_be_random and any(value(float(times[i])) != row[i] for i in strongest):
            raise CannotFit("a `CustomSource` gives other values each time that it is called")
        rows.append(np.diff(row, prepend=0) / step if pulse.is_integrated else row)
    signal.alarm(0)
    return rows


def _value(pulse: Any, time: float) -> complex:
    """Evaluate a `CustomSource` at this time, with an alarm in case its function hangs."""
    if not pulse.start_time <= time <= pulse.end_time:
        return 0j
    signal.alarm(CALL_TIMEOUT)
    return complex(pulse.src_func(time))


def highest_frequency(sources: Sequence[Any]) -> float:
    """Estimate the sources' highest frequency in cycles per unit time, or infinity if unknown."""

    def highest(pulse: Any) -> float:
        if is_custom(pulse):
            return abs(pulse.center_frequency) + pulse.fwidth if pulse.fwidth else math.inf
        return abs(pulse.frequency) + (1 / pulse.width if pulse.width else abs(pulse.frequency))

    return max(map(highest, pulses_of(sources)), default=math.inf)
