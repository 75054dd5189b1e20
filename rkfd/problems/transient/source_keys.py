"""The config's `time.source`: a named pulse, a band, or samples from a file or an array."""

import math
import os
from dataclasses import replace
from numbers import Number

import numpy as np

from rkfd import limits
from rkfd.arrays import Array
from rkfd.config.context import Context, is_number
from rkfd.config.node import LARGEST, Node, at_most_one
from rkfd.exceptions import InputError
from rkfd.formats.trace_file import read_traces
from rkfd.formats.trace_text import no_amplitudes
from rkfd.formats.traces import Traces, from_array, rises
from rkfd.physics.in_time.pulses import PULSES
from rkfd.physics.in_time.resampling import SAME, even_step, level_above, resampled
from rkfd.physics.in_time.wavelet import Wavelet, unlike

KINDS = ("ricker", "band", "file", *PULSES)
FILE_KEYS = ("variable", "step", "dtype")
ABRUPT = 1e-3  # of a wavelet's peak: a larger jump at its end holds every frequency
ALIASED = 1e-2  # of a spectrum's peak, near the highest frequency that its samples can hold
NEAR_NYQUIST = 0.4  # cycles a sample
UNHEARD = 1e-3  # of a wavelet's peak: a run that hears less has its times in another unit


def read_range(node: Node, example: str, from_zero: bool = False) -> tuple[float, float]:
    if len(node.items()) != 2:
        node.fail(f"give the least and the greatest, as in {example}.")
    first, last = node.value
    low, high = 0.0 if from_zero and first.real() == 0 else first.positive(), last.positive()
    if low > high:
        node.fail(f"the first is above the second. Give the least first, as in {example}.")
    return low, high


def read_source(context: Context, node: Node, step: float, steps: int, delay: float) -> Wavelet:
    """`delay` is that of the solver's Ricker wavelet, in periods."""
    if not node.is_list or not any(isinstance(item.value, dict) for item in node.value):
        return _one(context, node, step, steps, delay)
    rows = []
    for item in node.value:
        if (found := _one(context, item, step, steps, delay)).kind == "band":
            item.fail("a band stands for every wavelet in it. Give it alone.")
        values = np.atleast_2d(found.samples() if found.kind == "ricker" else found.values)
        rows += [np.pad(row, (0, steps - len(row))) for row in values]
    return _of_rows(np.array(rows), steps)


def _of_rows(rows: Array, steps: int) -> Wavelet:
    rows = rows[unlike(rows)]
    return Wavelet("wavelet", rows if len(rows) > 1 else rows[0], steps)


def _one(context: Context, node: Node, step: float, steps: int, delay: float) -> Wavelet:
    fields = node.fields((*KINDS, *FILE_KEYS)) if isinstance(node.value, dict) else {"file": node}
    kind = at_most_one(fields, *KINDS)
    if not kind or isinstance(node.value, Number | None) or _is_typed_number(node):
        node.fail("give {ricker: PEAK}, {band: [LOW, HIGH]}, or the wavelet as {file: FILE}.")
    if kind == "file":
        return _of_rows(_sampled(context, fields, step, steps), steps)
    for key in {"step", "dtype"} & set(fields):
        fields[key].fail("goes with `file`. Remove it.")
    given = fields[kind]
    if kind == "ricker":
        return Wavelet(kind, np.array([2 * math.pi * step * given.positive(), delay]), steps)
    if kind == "band":
        ends = read_range(given, "[2, 15]", from_zero=True)
        return Wavelet(kind, 2 * math.pi * step * np.array(ends), steps)
    shape, example = PULSES[kind]
    numbers = [item.positive() for item in given.one_or_more()]
    if len(numbers) != len(example) or (len(numbers) > 2 and not rises(np.array(numbers))):
        given.fail(f"give its numbers as in {list(example) if example[1:] else example[0]}.")
    values = shape(step * np.arange(steps), *numbers)
    if numbers[0] * step >= 0.5 or not np.any(values[:-1]):
        given.fail("the time steps cannot carry it. Give it in cycles per unit of `step`.")
    return Wavelet("wavelet", values, steps)


def _is_typed_number(node: Node) -> bool:
    return isinstance(node.value, str) and is_number(node.value)


def _sampled(context: Context, fields: dict[str, Node], step: float, steps: int) -> Array:
    """Wavelets × samples, at the run's step."""
    node = fields["file"]
    name, found = context.once(node, lambda: _traces(context, fields, steps))
    context.notes += [f"{name}: {text}." for text in found.notes]
    context.warnings += [f"{name}: {text}." for text in found.warnings]
    values, times = found.values[found.values.any(axis=1)], found.times
    if "step" in fields:
        stated = fields["step"].positive() * np.arange(values.shape[1])
        if times is not None and not math.isclose(np.ptp(times), stated[-1], rel_tol=1e-3):
            context.warnings.append(f"{name}: its own times contradict `step`, which is used.")
        times = stated
    if not len(values):
        node.fail(f"{name} is 0 for the whole duration. Check it.")
    values = values[unlike(values)]
    if len(found.values) > 1:
        context.notes.append(
            f"{name}: of its {len(found.values):,} wavelets, {len(values)} stand(s) for all."
        )
    if times is None:
        rows = _one_a_step(context, name, values, step, steps)
    else:
        rows = _at_steps(context, node, name, values, times, step, steps)
    heard = np.abs(rows[:, : steps - 1]).max(axis=1) / np.abs(values).max(axis=1)
    if not heard.any() or (times is not None and heard.max() < UNHEARD):
        node.fail(
            f"{name} is 0 for the whole duration, or nearly so. Check `duration`, and that the "
            "file's times are in its unit; or give the file's `step`."
        )
    if heard.max() < 0.5:
        context.warnings.append(f"{name}: the run ends before the wavelet's peak. Check its step.")
    rows = rows[heard > 0]
    jumps = np.maximum(np.abs(rows[:, 0]), np.abs(rows[:, -1]) * (rows.shape[1] < steps))
    if np.any(jumps > ABRUPT * np.abs(rows).max(axis=1)):
        context.warnings.append(
            "The wavelet starts or ends with a jump, which holds frequencies that the mesh cannot "
            "carry. The layers may need many cells: delay it, or taper it."
        )
    return rows


def _traces(context: Context, fields: dict[str, Node], steps: int) -> tuple[str, Traces]:
    node, name = fields["file"], "the wavelet"
    variable, dtype = (fields[x].text() if x in fields else None for x in ("variable", "dtype"))
    path = context.path(node) if isinstance(node.value, str | os.PathLike) else None
    given = None if path else _array(node)
    try:
        if path:
            name, found = path.name, read_traces(path, variable, dtype, steps)
        else:
            found = from_array(np.asarray(given), steps)
    except InputError as error:
        node.fail(str(error))
    if found.times is None and any(rises(row) and even_step(row) for row in found.values):
        node.fail(f"{name}: {no_amplitudes()}")
    if found.times is not None and not rises(found.times):
        node.fail(f"{name}: its times do not rise, or are too few. Put them in order, each once.")
    if not path and not node.is_list:  # the stored config keeps those that count
        rows = found.values[found.values.any(axis=1)]
        rows = rows[unlike(rows)] if len(rows) else rows
        rows = rows if found.times is None else np.vstack([found.times, rows])
        node.understood = (rows[0] if len(rows) == 1 else rows).tolist()
    return name, _without_step(found)


def _array(node: Node) -> Array:
    value = node.value
    if node.is_list:
        items = [
            _array(x) if x.is_list or np.ndim(x.value) else x.number(LARGEST**2) for x in value
        ]
        if len({np.shape(item) for item in items}) != 1:
            node.fail("is empty, or has rows of several lengths. Give a number for each sample.")
        return np.array(items)
    if hasattr(value, "detach"):  # a tensor, which may be on a GPU or carry a gradient
        value = value.detach().cpu().double()
    array = np.asarray(value)
    if array.size > limits.BOX_NODES:
        node.fail(f"holds more than {limits.BOX_NODES:,} values. Give fewer wavelets.")
    node.understood = array.tolist() if array.ndim == 1 else None
    return array


def _without_step(found: Traces) -> Traces:
    """Older SPECFEM3D puts the time step on the first line: a spike before a quiet start."""
    first, *rest = np.abs(found.values[0, :4]).tolist()
    if found.times is not None or len(found.values) > 1 or not rest or found.values[0, 0] <= 0:
        return found
    is_count = first == found.values.shape[1] - 1
    if first < 100 * max(rest) or (first >= np.abs(found.values[0, 1:]).max() and not is_count):
        return found
    said = (
        f"its first number, {first:g}, stands out from the next, and is read as a sample. If it "
        "is the time step or a count, remove it, and give the time step as `step`"
    )
    return replace(found, warnings=(*found.warnings, said))


def _one_a_step(context: Context, name: str, values: Array, step: float, steps: int) -> Array:
    count = values.shape[1]
    done = "is followed by zeros" if count < steps else "is cut there"
    said = (
        f"The wavelet has {count:,} values, one a step. The run has {steps:,} steps, so it {done}."
    )
    if other := _other_step(count, step, steps):
        context.warnings.append(
            f"{said} At a step of {other:.6g} it would fill the run. State its `step`, as in "
            f"{{file: {name}, step: {other:.6g}}}."
        )
    elif count != steps:
        context.notes.append(said)
    return values[:, :steps]


def _other_step(count: int, step: float, steps: int) -> float | None:
    """At which the samples fill the run: a whole multiple or part of its step, or a round one."""
    ratio = max(count / steps, steps / count)
    whole = step * round(ratio) ** (1 if count < steps else -1)
    for other in whole, float(f"{step * steps / count:.0e}"):
        if abs(steps * step / other - count) <= 1.5 and abs(steps - count) > 3 and count > 20:
            return other
    return None


def _at_steps(
    context: Context, node: Node, name: str, values: Array, times: Array, step: float, steps: int
) -> Array:
    span = float(times[-1] - times[0])
    if span < 2 * step:
        node.fail(
            f"{name} lasts {span:g}, and one time step {step:g}. Give its times in the same unit, "
            "or give the file's `step`."
        )
    own = even_step(times)
    said = f"{name}: its samples are {f'{own:.6g}' if own else 'unevenly far'} apart"
    if not own or not math.isclose(own, step, rel_tol=SAME):
        said += ", and are resampled to the run's step"
        if own and level_above(values, NEAR_NYQUIST * min(own / step, 1)) > ALIASED:
            context.warnings.append(
                f"{name} has frequencies too high for {'its own' if own > step else 'the run'} "
                "step, so the solver may resample it otherwise. Give the samples that it takes."
            )
    context.notes.append(f"{said}. The run starts at its first sample, at {times[0]:g}.")
    return resampled(values, times, step, steps)
