"""A side's error for each shot, and a smaller objective that stands for it in a fit."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.misfit import Objective
from rkfd.cpml.profile import Layout, Recursion
from rkfd.cpml.reflection import FAR, Reflection, Waves
from rkfd.layered.cutoffs import cutoffs
from rkfd.layered.frequencies import Frequencies, binned, closer_under, frequencies
from rkfd.layered.norms import Echo, echoes
from rkfd.layered.sources import depths_of, nearest_source
from rkfd.layered.trapped import trapped_tops
from rkfd.layered.twin import Probe, Twin

FREQUENCIES = {2: 60, 3: 34}  # by the number of axes
GUIDE_FREQUENCIES, GUIDE_WORK = 400, 20_000  # between walls: at most, and frequencies × nodes
ON_CUTOFFS = 0.4  # the share of those
AT_THE_TOP = (
    1e-6  # of the wavelet's spectrum: with more at the mesh's highest, the error peaks there
)
ROUNDING = 1e-13  # of a Gram matrix's diagonal
UNHEARD = 1e-7  # of a block's strongest wave: a weaker one is left out
FAINTEST = 1e-12  # of the energy of an echo that would come after the run
# Far above the wavelet the frequencies are few, and a fit can slip between them. So many even ones
# measure it there, if the field up there is this share of the error.
TAIL, SHOWS = 32, 0.1
FAR_ABOVE = 3.0  # times the highest frequency of the wavelet: only its jumps reach so far
LATE = 3  # cells by which a discrete wave may outrun its speed


class Block(NamedTuple):
    """The shots from one place whose reflections are alike."""

    echo: Echo
    strengths: Array  # frequencies × shots × modes
    source: int
    reader: int
    shots: Array  # their indices in the side


class SideError(NamedTuple):
    """Squared, and relative to each shot's field."""

    parts: Array  # frequencies × shots, before the wavelet's energy
    shots: Array  # wavelets × shots


class SideEcho:
    """A shot is a source's place, depth and direction, in one of the side's twins."""

    def __init__(
        self, twins: Sequence[Twin], layout: Layout, at: Frequencies | None = None
    ) -> None:
        twin, self._twins, self.layout = twins[0], twins, layout
        experiment, scene = twin.experiment, twin.experiment.scene
        self.omega, self.energy, widths = at or _frequencies(twins)
        self._edges = np.append(0, np.cumsum(widths))
        self._is_tail = np.logical_or.accumulate(widths > widths.sum() / TAIL)
        self.z = np.exp(1j * self.omega + experiment.wavelet.damping)
        self._blocks: list[Block] = []
        self.probes: list[Probe] = []
        owners: list[int] = []
        depths: list[int] = []
        fields = []
        for index, each in enumerate(twins):
            for probe, echo in zip(each.probes, echoes(each, self.omega), strict=True):
                self._add(echo, np.array(probe.source.depths), len(depths), each.conversion)
                self.probes += [probe] * len(probe.source.depths)
                owners += [index] * len(probe.source.depths)
                depths += probe.source.depths
                fields.append(echo.fields)
        self.depths, self.owners = np.array(depths), np.array(owners)  # the second, of `twins`
        self.is_real = np.array([x.experiment.is_real for x in twins])[self.owners]
        self.is_far = 2 * self.depths >= scene.shape[twin.side.axis]
        self._fields = np.concatenate(fields, axis=1)
        self._impulse = widths * self.omega ** (2 * experiment.source_power)
        norms = self.energy @ self._fields
        heard = _heard(twin, self.depths) * _undamped(twin)
        self._scales = heard / np.where(norms > 0, norms, np.inf)
        self._kept = [_audible(block) for block in self._blocks]
        self._waves = self._gathered(
            [(b, at, m) for b, (at, m) in enumerate(map(np.nonzero, self._kept))]
        )

    def _add(self, echo: Echo, depths: Array, first: int, conversion: int | None) -> None:
        sources = np.where(self.layout.is_compact, FAR, np.minimum(depths, FAR))
        if self.layout.is_compact:
            echo = echo._replace(grams={FAR: np.sum(list(echo.grams.values()), axis=0)})
        for source in np.unique(sources).tolist():
            own = np.flatnonzero(sources == source)
            self._blocks += [
                Block(echo, echo.strengths[:, own], source, x, first + own) for x in echo.grams
            ]
        if conversion is not None and not self.layout.is_compact:
            every, reader = first + np.arange(len(depths)), max(echo.grams)
            self._blocks.append(Block(echo, echo.converted, conversion, reader, every))

    def _gathered(
        self, chosen: Sequence[tuple[int, Array, Array]], more: Waves | None = None
    ) -> Waves:
        """Some frequencies and modes of some blocks."""
        blocks, counts = [self._blocks[b] for b, _, _ in chosen], [len(at) for _, at, _ in chosen]
        used, frequency = np.unique(
            np.concatenate([at for _, at, _ in chosen]), return_inverse=True
        )
        parts = [
            self.z[used],
            frequency,
            np.concatenate(
                [x.echo.squares[at, m] for x, (_, at, m) in zip(blocks, chosen, strict=True)]
            ),
            np.repeat([x.source for x in blocks], counts),
            np.repeat([x.reader for x in blocks], counts),
        ]
        if more:
            far = np.full(len(more.squares), FAR)
            added = more.z, more.frequency + len(used), more.squares, far, far
            parts = [np.append(*pair) for pair in zip(parts, added, strict=True)]
        return Waves(self.layout.stencil, *parts)

    def error(self, layer: Recursion) -> SideError:
        endings = range(len(self.layout.endings))
        solvers = (Reflection(self.layout, layer.n, self._waves, x) for x in endings)
        parts = np.mean([self._parts(x.solve(layer).reflections) for x in solvers], axis=0)
        return SideError(parts, self.energy @ parts * self._scales)

    def measured(self, layer: Recursion) -> Array:
        """As `error(layer).shots`, and with the wavelet's tail on frequencies that no fit sees."""
        error, is_tail = self.error(layer), self._is_tail
        field = self.energy[:, is_tail] @ self._fields[is_tail] * self._scales
        if not field.max() > SHOWS**2 * error.shots.max():
            return error.shots
        below, above = (
            self.energy[:, at] @ error.parts[at] * self._scales for at in (~is_tail, is_tail)
        )
        first = slice(len(self._tail.depths))
        fresh = self._tail.energy @ self._tail.error(layer).parts * self._scales[:, first]
        above *= fresh.max() / (above[:, first].max() or np.inf)  # for the shots that it lacks
        above[:, first] = fresh
        return np.maximum(error.shots, below + above)

    @cached_property
    def _tail(self) -> "SideEcho":
        """A plane's modes are dear, so there one source stands for the rest."""
        twin, first = self._twins[0], self._edges[np.argmax(self._is_tail)]
        marks = np.linspace(first, self._edges[-1], 2 * TAIL + 1)
        at = binned(twin.experiment.wavelet, twin.experiment.source_power, marks)
        twins = [replace(twin, most_sources=1)] if twin.is_plane else self._twins
        return SideEcho(twins, self.layout, at)

    def for_the_band(self, weight: float) -> "SideEcho":
        """The same, where the error far above the wavelet's band has this weight."""
        found, highest = copy(self), self._twins[0].experiment.wavelet.highest
        found.energy = self.energy * np.where(self.omega > FAR_ABOVE * highest, weight**2, 1)
        return found

    def _parts(self, reflections: Array) -> Array:
        parts, first = np.zeros((len(self.omega), len(self.depths))), 0
        for block, kept in zip(self._blocks, self._kept, strict=True):
            own = np.zeros(kept.shape, complex)
            own[kept], first = reflections[first : first + kept.sum()], first + kept.sum()
            waves = block.strengths * own[:, None]
            parts[:, block.shots] += np.abs(
                (waves.conj() @ block.echo.grams[block.reader] * waves).sum(axis=2)
            )
        return parts

    def impulse_error(self, layer: Recursion) -> float:
        """For a flat spectrum, as far as these frequencies reach."""
        echoed, fields = self._impulse @ self.error(layer).parts, self._impulse @ self._fields
        return float(np.max(echoed / np.where(fields > 0, fields, np.inf))) ** 0.5

    def by_frequency(self, error: SideError) -> Array:
        """The worst shot's squared error, as a sum over the frequencies."""
        wavelet, shot = np.unravel_index(np.argmax(error.shots), error.shots.shape)
        return self.energy[wavelet] * error.parts[:, shot] * self._scales[wavelet, shot]

    def shares(self, error: SideError, emphasis: Array) -> Array:
        """Of the error, by block and frequency, where each wavelet and shot has this emphasis."""
        parts = self.energy.T @ (emphasis * self._scales) * error.parts
        found = np.array([parts[:, block.shots].sum(axis=1) for block in self._blocks])
        return found / found.sum()

    def emphasis_of_blocks(self, emphasis: Array) -> Array:
        return np.array([emphasis[:, block.shots].max() for block in self._blocks])

    def objective(
        self, emphasis: Array, chances: Array, backward: tuple[Waves, Array] | None
    ) -> Objective:
        """On a systematic sample of the blocks and frequencies, each drawn with its chance."""
        weights = self.energy.T @ (emphasis * self._scales)
        drawn = np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0).reshape(chances.shape) > 0
        size = max(kept.shape[1] for kept in self._kept)
        matrices, columns, chosen, first = [], [], [], 0
        for index, (block, kept) in enumerate(zip(self._blocks, self._kept, strict=True)):
            at, missing = np.flatnonzero(drawn[index]), size - kept.shape[1]
            shares = np.sqrt(weights[at][:, block.shots] / chances[index, at, None])
            waves = block.strengths[at] * shares[..., None] * kept[at, None]
            gram = waves.conj().swapaxes(1, 2) @ waves * block.echo.grams[block.reader][at]
            matrices.append(np.pad(_factor(gram), ((0, 0), (0, missing), (0, missing))))
            places = (first + np.cumsum(kept[at]) - 1).reshape(kept[at].shape) * kept[at]
            columns.append(np.pad(places, ((0, 0), (0, missing))))
            rows, modes = np.nonzero(kept[at])
            chosen.append((index, at[rows], modes))
            first += len(rows)
        more, own = backward or (None, np.empty(0))
        return Objective(
            self._gathered(chosen, more), np.concatenate(matrices), np.concatenate(columns), own
        )


def _frequencies(twins: Sequence[Twin]) -> Frequencies:
    """As many as a side needs. They crowd where its error may have a narrow peak."""
    wavelet, scene, axes = twins[0].experiment.wavelet, twins[0].experiment.scene, twins[0].axes
    peaks = np.concatenate([twin.tops for twin in twins])
    peaks = peaks[wavelet.level(peaks) > AT_THE_TOP]
    count = FREQUENCIES[len(scene.axes)] / (1 - ON_CUTOFFS * bool(len(peaks)))
    if all(map(scene.is_closed, axes)):
        peaks = np.concatenate([peaks, *map(cutoffs, twins)])
        work = GUIDE_WORK / len(twins) / (sum(scene.shape[a] for a in axes) * len(axes) ** 3)
        count = max(count, min(GUIDE_FREQUENCIES, work, 2 * wavelet.highest * wavelet.steps))
    power, has_charges = twins[0].experiment.source_power, scene.equation.has_charges
    found = frequencies(wavelet, power, round(count), peaks, ON_CUTOFFS, has_charges)
    tops = trapped_tops(twins[0])
    return closer_under(found, wavelet, power, tops) if len(tops) else found


def _audible(block: Block) -> Array:
    sizes = np.abs(np.einsum("fmm->fm", block.echo.grams[block.reader])) ** 0.5
    sizes = np.abs(block.strengths) * sizes[:, None]
    return np.any(sizes > UNHEARD * sizes.max(axis=2, keepdims=True), axis=1)


def _factor(grams: Array) -> Array:
    """M, with MᴴM = each of these."""
    sizes = np.sqrt(np.abs(np.einsum("fmm->fm", grams)))
    inverses = 1 / np.where(sizes > 1e-140, sizes, np.inf)
    values, vectors = np.linalg.eigh(grams * inverses[:, None] * inverses[..., None])
    return (
        np.sqrt(np.maximum(values, ROUNDING))[..., None]
        * vectors.conj().swapaxes(1, 2)
        * sizes[:, None]
    )


def _undamped(twin: Twin) -> float:
    """The frequencies' damping weakens a late echo more than it does the direct wave."""
    experiment, side, wavelet = twin.experiment, twin.side, twin.experiment.wavelet
    heard_at = depths_of(experiment, side, experiment.receivers.nodes[:, side.axis]).mean()
    delay = 2 * min(nearest_source(experiment, side), heard_at) / twin.speeds[0]
    return float(np.exp(2 * wavelet.damping * min(delay, wavelet.steps)))


def _heard(twin: Twin, depths: Array) -> Array:
    """The share of each source's wavelet whose echo can reach a receiver before the run ends."""
    experiment = twin.experiment
    nearest = depths_of(experiment, twin.side, experiment.receivers.nodes[:, twin.side.axis]).min()
    delays = (
        np.maximum(depths + nearest - LATE, 0) * twin.unit_speed / experiment.scene.model_speeds[1]
    )
    return np.maximum(experiment.wavelet.share_before(experiment.wavelet.steps - delays), FAINTEST)
