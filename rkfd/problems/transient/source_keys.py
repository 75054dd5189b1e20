"""The config's `time.source`: a named pulse, a band, or samples from a file or an array."""

import math
import os
from numbers import Number

import numpy as np

from rkfd import limits
from rkfd.arrays import Array
from rkfd.config.context import Context, is_number
from rkfd.config.node import LARGEST, Node, at_most_one
from rkfd.exceptions import InputError
from rkfd.formats.gridded import Gridded
from rkfd.formats.request import Request
from rkfd.media.doubts import settle
from rkfd.physics.in_time.pulses import PULSES
from rkfd.physics.in_time.resampling import SAME_STEP_TOL, even_step, level_above, resampled
from rkfd.physics.in_time.wavelet import Wavelet, representative_rows
from rkfd.problems.transient.wavelet_file import (
    ABRUPT,
    NO_AMPLITUDES,
    SourceTraces,
    from_array,
    read_traces,
    rises,
)

KINDS = ("ricker", "band", "file", *PULSES)
FILE_KEYS = ("variable", "step", "dtype", "time_axis", "ignore")
# A wavelet is aliased if its spectrum exceeds the fraction ALIASED of its peak above NEAR_NYQUIST.
ALIASED = 1e-2
NEAR_NYQUIST = 0.4  # cycles a sample
# If the run covers only amplitudes below this fraction of the wavelet's peak, the file's times are
# probably in another unit.
NEGLIGIBLE_AMPLITUDE = 1e-3


def read_range(node: Node, example: str, from_zero: bool = False) -> tuple[float, float]:
    """Read a pair [least, greatest] of positive numbers. With `from_zero` the first may be 0.

    `example` is shown in the error messages.
    """
    if len(node.items()) != 2:
        node.fail(f"give the least and the greatest, as in {example}.")
    first, last = node.value
    low, high = 0.0 if from_zero and first.real() == 0 else first.positive(), last.positive()
    if low > high:
        node.fail(f"the first is above the second. Give the least first, as in {example}.")
    return low, high


def read_source(context: Context, node: Node, step: float, steps: int, delay: float) -> Wavelet:
    """Read `time.source` for a run of `steps` time steps of length `step`.

    `delay` is the time of the peak of the solver's Ricker wavelet, in periods.
    """
    if not node.is_list or not any(isinstance(item.value, dict) for item in node.value):
        return _read_one_source(context, node, step, steps, delay)
    rows = []
    for item in node.value:
        wavelet = _read_one_source(context, item, step, steps, delay)
        if wavelet.kind == "band":
            item.fail("a band stands for every wavelet in it. Give it alone.")
        values = np.atleast_2d(wavelet.samples() if wavelet.kind == "ricker" else wavelet.values)
        rows += [np.pad(row, (0, steps - len(row))) for row in values]
    return _wavelet_of_rows(np.array(rows), steps)


def _wavelet_of_rows(rows: Array, steps: int) -> Wavelet:
    """Return a `Wavelet` of the few rows whose spectra represent all of (wavelets, samples)."""
    rows = rows[representative_rows(rows)]
    return Wavelet("wavelet", rows if len(rows) > 1 else rows[0], steps)


def _read_one_source(
    context: Context, node: Node, step: float, steps: int, delay: float
) -> Wavelet:
    """Read one Ricker wavelet, band, named pulse, file or array. See `read_source`."""
    fields = node.fields((*KINDS, *FILE_KEYS)) if isinstance(node.value, dict) else {"file": node}
    kind = at_most_one(fields, *KINDS)
    if not kind or isinstance(node.value, Number | None) or _is_typed_number(node):
        node.fail("give {ricker: PEAK}, {band: [LOW, HIGH]}, or the wavelet as {file: FILE}.")
    if kind == "file":
        return _wavelet_of_rows(_sampled(context, fields, step, steps), steps)
    for key in set(FILE_KEYS) & set(fields):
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
    """Return whether the node is a string that spells a number, as YAML leaves `1e3`."""
    return isinstance(node.value, str) and is_number(node.value)


def _sampled(context: Context, fields: dict[str, Node], step: float, steps: int) -> Array:
    """Read sampled wavelets, and return them at the run's step, as (wavelets, samples)."""
    node = fields["file"]
    name, traces = context.once(node, lambda: _load_traces(context, fields, steps))
    context.notes += [f"{name}: {text}." for text in traces.notes]
    values, times = traces.values[traces.values.any(axis=1)], traces.times
    if "step" in fields:
        stated = fields["step"].positive() * np.arange(values.shape[1])
        if times is not None and not math.isclose(np.ptp(times), stated[-1], rel_tol=1e-3):
            context.warnings.append(f"{name}: `step` is used in place of the file's times.")
        times = stated
    if not len(values):
        node.fail(f"{name} is 0 for the whole duration. Check it.")
    values = values[representative_rows(values)]
    if len(traces.values) > 1:
        context.notes.append(
            f"{name}: of its {len(traces.values):,} wavelets, the fit uses {len(values)} to "
            "represent all."
        )
    if times is None:
        rows = _fit_untimed_samples(context, node, name, values, step, steps)
    else:
        rows = _resample_to_run(context, fields, name, values, times, step, steps)
    peak_in_run = np.abs(rows[:, : steps - 1]).max(axis=1) / np.abs(values).max(axis=1)
    if not peak_in_run.any() or (times is not None and peak_in_run.max() < NEGLIGIBLE_AMPLITUDE):
        node.fail(
            f"{name} is 0 for the whole duration, or nearly so. Check `duration`, and that the "
            "file's times are in its unit; or give the file's `step`."
        )
    if peak_in_run.max() < 0.5:
        early = f"{name}: the run ends before the wavelet's peak"
        if times is not None and "step" not in fields:
            node.fail(f"{early}. Check `duration`, and give the file's `step` in the run's unit.")
        context.warnings.append(f"{early}, so only its start counts.")
    rows = rows[peak_in_run > 0]
    jumps = np.maximum(np.abs(rows[:, 0]), np.abs(rows[:, -1]) * (rows.shape[1] < steps))
    if np.any(jumps > ABRUPT * np.abs(rows).max(axis=1)):
        context.warnings.append(
            "The wavelet starts or ends with a jump, which holds frequencies that the mesh cannot "
            "carry. The PMLs may need many cells: delay it, or taper it."
        )
    return rows


def _load_traces(context: Context, fields: dict[str, Node], steps: int) -> tuple[str, SourceTraces]:
    """Load the wavelets from the file or the array under `file`, and check that they look sane.

    Return a name to use in messages, and the traces. `steps` is the run's number of time steps.
    """
    node, name = fields["file"], "the wavelet"
    variable, dtype = (fields[x].text() if x in fields else None for x in ("variable", "dtype"))
    path = context.path(node) if isinstance(node.value, str | os.PathLike) else None
    axis = fields["time_axis"].choice(("first", "last")) if "time_axis" in fields else None
    for key in {"variable", "dtype"} & set(fields) if not path else ():
        fields[key].fail("has no effect on an array. Remove it.")
    given = None if path else _array(node)
    try:
        if path:
            name = path.name
            traces = read_traces(path, Request(variable, "wavelet", dtype=dtype), steps, axis)
        else:
            traces = from_array(Gridded(np.asarray(given)), steps, axis)
    except InputError as error:
        node.fail(str(error))
    if traces.times is None and any(rises(row) and even_step(row) for row in traces.values):
        node.fail(f"{name}: {NO_AMPLITUDES}")
    if traces.times is not None and not rises(traces.times):
        node.fail(f"{name}: its times do not rise, or are too few. Put them in order, each once.")
    if not path and not node.is_list:  # the stored config keeps only the representative wavelets
        rows = traces.values[traces.values.any(axis=1)]
        rows = rows[representative_rows(rows)] if len(rows) else rows
        rows = rows if traces.times is None else np.vstack([traces.times, rows])
        rows = rows.T if axis == "first" else rows
        node.understood = np.squeeze(rows).tolist()
    if _starts_with_step(traces):
        node.fail(
            f"{name}: its first number, {traces.values[0, 0]:g}, stands out from the next. If it "
            "is the time step or a count, remove it, and give the time step as `step`. If it is a "
            "sample, put a 0 before it."
        )
    return name, traces


def _array(node: Node) -> Array:
    """Convert a config's nested list, NumPy array or tensor to an array."""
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


def _starts_with_step(traces: SourceTraces) -> bool:
    """Return whether the first sample looks like a header: a spike before a quiet start.

    Older versions of SPECFEM3D put the time step on the first line.
    """
    first, *rest = np.abs(traces.values[0, :4]).tolist()
    if traces.times is not None or len(traces.values) > 1 or not rest or traces.values[0, 0] <= 0:
        return False
    is_count = first == traces.values.shape[1] - 1
    return first >= 100 * max(rest) and (is_count or first < np.abs(traces.values[0, 1:]).max())


def _fit_untimed_samples(
    context: Context, node: Node, name: str, values: Array, step: float, steps: int
) -> Array:
    """Return wavelets that came without times, as one sample per step, cut to the run's length.

    `values` has shape (wavelets, samples). If their number suggests another sampling interval, that
    is warned about, or refused if the solver has evidently divided the user's step.
    """
    count = values.shape[1]
    done = "is followed by zeros" if count < steps else "is cut there"
    message = (
        f"The wavelet has {count:,} values, one a step. The run has {steps:,} steps, so it {done}."
    )
    other = _other_step(count, step, steps)
    if other:
        message += (
            f" At a step of {other:.6g} it would fill the run. State its `step`, as in "
            f"{{file: {name}, step: {other:.6g}}} or with the run's own."
        )
        if _digits(other) < _digits(step):  # The solver has divided the user's round step.
            node.fail(message)
        context.warnings.append(message)
    elif count != steps:
        context.notes.append(message)
    return values[:, :steps]


def _digits(step: float) -> int:
    """Return the number of significant digits in a step, up to 6."""
    return len(f"{step:.5e}".partition("e")[0].replace(".", "").rstrip("0"))


def _other_step(count: int, step: float, steps: int) -> float | None:
    """Return another sampling interval at which `count` samples would span the run, or None.

    It is a whole multiple or fraction of the run's step, or a number with one significant digit.
    """
    ratio = max(count / steps, steps / count)
    whole = step * round(ratio) ** (1 if count < steps else -1)
    for other in whole, float(f"{step * steps / count:.0e}"):
        if abs(steps * step / other - count) <= 1.5 and abs(steps - count) > 3 and count > 20:
            return other
    return None


def _resample_to_run(
    context: Context,
    fields: dict[str, Node],
    name: str,
    values: Array,
    times: Array,
    step: float,
    steps: int,
) -> Array:
    """Resample wavelets, of shape (wavelets, samples), from their `times` to the run's steps.

    A wavelet that is too sharp for either step is refused, unless the config has
    `ignore: aliasing`.
    """
    span = float(times[-1] - times[0])
    if span < 2 * step:
        fields["file"].fail(
            f"{name} lasts {span:g}, and one time step {step:g}. Give its times in the same unit, "
            "or give the file's `step`."
        )
    interval = even_step(times)
    message = f"{name}: its samples are {f'{interval:.6g}' if interval else 'unevenly far'} apart"
    doubts = {}
    if not interval or not math.isclose(interval, step, rel_tol=SAME_STEP_TOL):
        message += ", and are resampled to the run's step"
        if interval and level_above(values, NEAR_NYQUIST * min(interval / step, 1)) > ALIASED:
            coarser = "its own" if interval > step else "the run's"
            doubts["ignore: aliasing"] = (
                f"it has frequencies too high for {coarser} step, so the solver may resample it "
                "otherwise. Give the samples that the solver takes"
            )
    settle(fields["file"], fields, name, doubts, ["aliasing"])
    context.notes.append(f"{message}. The run starts at its first sample, at {times[0]:g}.")
    return resampled(values, times, step, steps)
