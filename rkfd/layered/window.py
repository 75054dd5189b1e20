"""The echo that comes before the run ends, from the twin's traces in time.

A sum over damped frequencies also counts what comes later. That is little for a thin layer, but a
solver's thick one may send back most of its echo after a short run, and amplifies a backward wave
for many durations. So here the frequencies are even, and their sum is taken at each time.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.profile import Layout, Recursion
from rkfd.cpml.reflection import FAR, Reflection, Waves
from rkfd.layered.response import Response, in_chunks, readers, responses
from rkfd.layered.sources import depths_of, nearest_source
from rkfd.layered.survey import Places
from rkfd.layered.twin import Twin

# The sum repeats after so many durations, and is damped by so many e-folds in one. What comes a
# period late then counts 0.002, and the twin's own errors grow at most 55 times.
PERIOD, FOLDS = 1.6, 4.0
SKIRT, SHARPNESS = 1.3, 10  # of the low pass: the frequencies reach so far past it; and its power
MOST_FREQUENCIES = {1: 130, 2: 50}  # by the side's axes. A longer run hides little
ROUND_TRIPS = 4  # to the layer's end: nor does a run that lasts so many
RECEIVERS = 120  # that stand for more


class _Heard(NamedTuple):
    """Of one probe, at a run of frequencies."""

    squares: Array
    strengths: Array  # frequencies × shots × modes
    echoed: dict[int, Array]  # by the reader's depth: frequencies × traces × modes
    direct: Array  # frequencies × shots × traces


def _frequencies(steps: int, top: float) -> Array:
    """For an echo whose frequencies lie under `top`."""
    gap = 2 * math.pi / (PERIOD * steps)
    return gap * (0.5 + np.arange(math.ceil(min(SKIRT * top, math.pi) / gap)))


def is_cut_short(twin: Twin, n: int, top: float) -> bool:
    """Whether the run's end may hide much of the echo of n cells, and the traces can tell."""
    experiment, side = twin.experiment, twin.side
    wavelet, equation, (rows, depths) = (
        experiment.wavelet,
        experiment.scene.equation,
        twin.receivers,
    )
    if wavelet.kind == "band" or (equation.has_charges and not rows.are_points):
        return False  # the first has no times; and no few receivers stand for the field of charges
    if equation.has_slow_waves and twin.is_plane:
        return False  # a plane's modes are all taken to run forwards, so these come at wrong times
    if len(_frequencies(wavelet.steps, top)) > MOST_FREQUENCIES[len(twin.axes)]:
        return False
    delay = (2 * n + nearest_source(experiment, side) + depths.min()) / twin.speeds[0]
    is_early = wavelet.share_before(np.array(wavelet.steps - ROUND_TRIPS * delay)) > 0.5
    return bool(equation.has_backward_waves or rows.are_points or not is_early)


class WindowedEcho:
    """Its shots are those of `twin`, in their order."""

    def __init__(self, twin: Twin, layout: Layout, top: float) -> None:
        experiment, wavelet, self._layout = twin.experiment, twin.experiment.wavelet, layout
        omega = _frequencies(wavelet.steps, top)
        rates = 1j * omega + FOLDS / wavelet.steps
        self._z, s = np.exp(rates), 2 * np.sinh(rates / 2)
        self._probes, self._weight = twin.probes, experiment.weight / experiment.allowance
        twin = replace(twin, listeners=_sample(twin))
        self._chunks = [
            [_heard(x, part) for x in responses(twin, part)] for part in in_chunks(twin, s)
        ]
        filtered = s**experiment.source_power * np.exp(-((omega / top) ** SHARPNESS))
        spectra = wavelet.faded @ np.exp(-np.outer(np.arange(wavelet.steps), rates)) * filtered
        times = (np.arange(2 * len(omega)) + 0.5) * wavelet.steps / (2 * len(omega))
        self._to_times = spectra[:, None] * np.exp(np.outer(times, rates))
        self._is_real = not any(experiment.scene.phases)
        self._fields = [
            self._energy(np.concatenate([x.direct for x in parts]))
            for parts in zip(*self._chunks, strict=True)
        ]

    def shots(self, layer: Recursion) -> Array:
        """The squared error over the run: wavelets × shots."""
        found = []
        for probe, field, *parts in zip(self._probes, self._fields, *self._chunks, strict=True):
            sources = np.minimum(probe.source.depths, FAR)
            z = np.split(self._z, np.cumsum([len(x.squares) for x in parts])[:-1])
            energies = [
                self._energy(
                    np.concatenate(
                        [
                            self._echo(layer, x, *pair, sources)
                            for pair in zip(z, parts, strict=True)
                        ]
                    )
                )
                for x in range(len(self._layout.endings))
            ]
            found.append(np.mean(energies, axis=0) / np.where(field > 0, field, np.inf))
        return self._weight**2 * np.concatenate(found, axis=1)

    def _echo(
        self, layer: Recursion, ending: int, z: Array, heard: _Heard, sources: Array
    ) -> Array:
        """Frequencies × shots × traces."""
        frequency, found = np.repeat(np.arange(len(z)), heard.squares.shape[1]), []
        for reader, echoed in heard.echoed.items():
            sent = heard.strengths.copy()
            for source in np.unique(sources).tolist():
                waves = Waves(
                    self._layout.stencil, z, frequency, heard.squares.ravel(), source, reader
                )
                solved = Reflection(self._layout, layer.n, waves, ending).solve(layer)
                sent[:, sources == source] *= solved.reflections.reshape(len(z), 1, -1)
            found.append(sent @ echoed.swapaxes(1, 2))
        return np.concatenate(found, axis=2)

    def _energy(self, spectra: Array) -> Array:
        traces = np.tensordot(self._to_times, spectra, 1)
        return np.sum((traces.real if self._is_real else np.abs(traces)) ** 2, axis=(1, 3))


def _heard(response: Response, s: Array) -> _Heard:
    depths, parts = response.twin.receivers[1], response.components
    power = (s**response.power)[:, None, None]

    def at_receivers(profiles: list[Array], kept: Array | slice = slice(None)) -> Array:
        pairs = zip(parts, profiles, strict=True)
        return np.concatenate([(x.seen * profile)[:, kept] for x, profile in pairs], axis=1)

    echoed = response.echoed(depths)
    direct = [
        at_receivers(response.direct(x, depths)).sum(axis=2) for x in response.probe.source.depths
    ]
    return _Heard(
        response.squares,
        power * response.strengths(),
        {reader: at_receivers(echoed, kept) for reader, kept in readers(depths).items()},
        power * np.stack(direct, axis=1),
    )


def _sample(twin: Twin) -> Places:
    """The twin's receivers, as a list. Of many, a seeded few."""
    (rows, depths), side, rng = twin.receivers, twin.side, np.random.default_rng(0)
    columns = [*rows.nodes, depths]
    counts = [len(depths)] if rows.are_points else list(map(len, columns))
    chosen = rng.choice(math.prod(counts), min(math.prod(counts), RECEIVERS), replace=False)
    picks = np.broadcast_to(np.unravel_index(chosen, counts), (len(columns), len(chosen)))
    nodes = np.empty((len(chosen), len(columns)), int)
    for axis, column, at in zip([*twin.axes, side.axis], columns, picks, strict=True):
        nodes[:, axis] = column[at]
    nodes[:, side.axis] = depths_of(twin.experiment, side, nodes[:, side.axis])
    return Places(nodes)
