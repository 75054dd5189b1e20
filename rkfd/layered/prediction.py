"""Predict the reflection error of any PML for a survey, in the layered model of its side."""

from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.profile import Layout, Recursion
from rkfd.cpml.reflection import FAR, Reflection, Waves
from rkfd.layered.frequencies import frequencies, without_wide_bins
from rkfd.layered.model import LayeredModel
from rkfd.layered.response import Norms, survey_norms
from rkfd.layered.sources import SideSurvey
from rkfd.physics.in_time.wavelet import Wavelet

# The number of frequencies, by the number of axes. They differ from the training frequencies.
FREQUENCIES = {2: 36, 3: 24}
# A wave on a mesh may arrive this many cells earlier than its speed implies.
OUTRUN = 3


class ErrorSpectra(NamedTuple):
    """The reflection error of one PML, for each frequency and each shot.

    A shot is a source's direction, depth and position along the side. The spectra hold for any
    wavelet inside the band for which they were made.
    """

    # The edges of the frequency bins alternate with their frequencies, in radians per step.
    marks: Array
    # The squared norms of the reflections at the receivers have the shape (frequencies, shots).
    reflected: Array
    # These are the same norms for the field without boundary reflections.
    direct: Array
    # Each row is a shot's direction, its depth, and its node on each axis along the side.
    shots: Array
    # This is the distance in cells from each shot to the side and back to the nearest receivers.
    paths: Array

    def squared(self, wavelet: Wavelet, power: int, speed: float) -> Array:
        """Return each frequency's contribution to the squared relative error.

        The shape is (wavelets, frequencies, shots). `power` is `LayeredModel.source_power`. A
        reflection counts only as far as it reaches a receiver before the run ends, at `speed` cells
        per step.
        """
        energy = wavelet.shares_between(self.marks[::2], power)
        fields = energy @ self.direct
        delays = np.maximum(self.paths - OUTRUN, 0) / speed
        arrived = np.maximum(wavelet.share_before(wavelet.steps - delays), 1e-12)
        scales = arrived / np.where(fields > 0, fields, np.inf)
        return energy[..., None] * self.reflected * scales[:, None]


class _Block(NamedTuple):
    """Shots at one position along the side that share their reflection coefficients."""

    gram: Array
    strengths: Array  # frequencies × shots × modes
    shots: Array  # their indices
    waves: Array  # the index of each frequency's modes among all waves


class SideReflections:
    """The part of the prediction that does not depend on the PML."""

    def __init__(self, model: LayeredModel, survey: SideSurvey, layout: Layout) -> None:
        nodes = [source.nodes for source in survey.sources]
        count = FREQUENCIES[len(model.scene.axes)]
        self._marks = without_wide_bins(frequencies(model, count, nodes))
        self._layout, omega = layout, self._marks[1::2]
        nearest = min(source.depths[0] for source in survey.sources)
        conversion = None if layout.is_compact else model.conversion_depth(nearest)
        self._blocks: list[_Block] = []
        self._sets: dict[tuple[int, int, int], tuple[Array, int, int, Array]] = {}
        shots: list[list[int]] = []
        direct = []
        for source, direction, norms in survey_norms(model, survey, omega, conversion):
            self._add(norms, np.array(source.depths), len(shots), conversion)
            shots += [[direction, depth, *source.nodes] for depth in source.depths]
            direct.append(norms.direct)
        self._shots, self._direct = np.array(shots), np.concatenate(direct, axis=1)
        self._paths = self._shots[:, 1] + survey.gathers[0].depths.min()
        # The damping of the frequencies weakens a late reflection more than the direct wave.
        lags = 2 * np.minimum(self._shots[:, 1], survey.gathers[0].depths.mean()) / model.speeds[0]
        self._undamped = np.exp(2 * model.band.damping * np.minimum(lags, model.band.steps))
        squares, sources, receiver_depths, _ = zip(*self._sets.values(), strict=True)
        sizes = [part.size for part in squares]
        self._waves = Waves(
            layout.stencil,
            np.exp(1j * omega + model.band.damping),
            np.concatenate([np.indices(part.shape)[0].ravel() for part in squares]),
            np.concatenate([part.ravel() for part in squares]),
            np.repeat(sources, sizes),
            np.repeat(receiver_depths, sizes),
        )

    def _add(self, norms: Norms, depths: Array, first: int, conversion: int | None) -> None:
        """Add the blocks of the shots at these depths, which are numbered from `first`.

        A wide stencil has spurious waves near the PML, so there the reflection depends on the
        depths of the source and of the receivers, and each pair of depths needs a block.
        """
        shots, grams = first + np.arange(len(depths)), norms.grams
        sources = np.full(len(depths), FAR) if self._layout.is_compact else np.minimum(depths, FAR)
        if self._layout.is_compact:
            grams = {FAR: np.sum(list(grams.values()), axis=0)}
        for source in np.unique(sources).tolist():
            is_at_depth = sources == source
            for receiver, gram in grams.items():
                waves = self._indices(norms.squares, source, receiver)
                self._blocks.append(
                    _Block(gram, norms.strengths[:, is_at_depth], shots[is_at_depth], waves)
                )
        if conversion is not None:
            waves = self._indices(norms.squares, conversion, max(grams))
            self._blocks.append(_Block(grams[max(grams)], norms.converted, shots, waves))

    def _indices(self, squares: Array, source: int, receiver: int) -> Array:
        """Register these waves unless they are known, and return their indices among all waves.

        `squares` is their γ², and the result has its shape. `source` and `receiver` are the depths.
        """
        key = hash(squares.tobytes()), source, receiver
        if key not in self._sets:
            first = sum(known[0].size for known in self._sets.values())
            indices = first + np.arange(squares.size).reshape(squares.shape)
            self._sets[key] = squares, source, receiver, indices
        return self._sets[key][3]

    def spectra(self, layer: Recursion) -> ErrorSpectra:
        """Return a PML's error spectra, averaged over the layout's outer boundary conditions."""
        reflected, endings = np.zeros_like(self._direct), range(len(self._layout.endings))
        for ending in endings:
            solver = Reflection(self._layout, layer.n, self._waves, ending)
            reflections = solver.solve(layer).reflections
            for block in self._blocks:
                waves = block.strengths * reflections[block.waves][:, None]
                reflected[:, block.shots] += np.abs((waves.conj() @ block.gram * waves).sum(axis=2))
        reflected *= self._undamped / len(endings)
        return ErrorSpectra(self._marks, reflected, self._direct, self._shots, self._paths)
