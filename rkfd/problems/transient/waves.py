"""The waves that reach a side, each weighted by its share of the worst source's field.

Lengths are in cells along the side's normal, and times in steps. At each frequency γ runs down the
real axis (evanescent waves), round 0 (grazing ones), and up to normal incidence.
"""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from rkfd.arrays import Array
from rkfd.conventions import CONVENTIONS
from rkfd.cpml.reflection import Waves
from rkfd.media.medium import LIGHT_SPEED
from rkfd.media.model import Model
from rkfd.physics.domain import Domain, Side
from rkfd.physics.guided import emphasis
from rkfd.physics.twins import scalar_twins
from rkfd.problems.transient.problem import Transient

FREQUENCIES, PER_FREQUENCY = 18, 20
FLATTENING = 0.1  # samples are as dense as this power of the energy, which a fit evens out
NEGLIGIBLE = 1e-17  # of the energy
WIDE_TOP = 1.5  # of γ: not far beyond it, a wide stencil's physical root meets a spurious one
FINE = 120  # points on each leg, of which the samples are a choice
GUIDED = 0.1  # the share of the energy in each e-fold of the tails of guided waves
NEAR_FIELD = 1.0  # the same, round an electric dipole, as it is after the margin
FAINT = 1e-4  # of its energy: where the margin leaves less, the share falls too
TAILS = 1.0  # the same, for each unit of the squared gain that a guided wave gives an error
TAIL_FREQUENCIES = (0.5, 0.8, 1.2, 1.8)  # of the peak
HEAD_ON = 2.0  # the weight of the directions near the normal, in which most waves come
PER_RADIAN = 4.0  # samples for each radian of phase across a cell, against one for each e-fold


def side_waves(problem: Transient, side: Side) -> tuple[Waves, Waves]:
    """Those to fit, and four times as many to measure on."""
    geometry = _Geometry.of(problem, side)
    return _sampled(problem, side, geometry, 1), _sampled(problem, side, geometry, 2)


def _sampled(problem: Transient, side: Side, geometry: "_Geometry", fineness: int) -> Waves:
    source, h = problem.source, problem.spacing[side.axis]
    fastest = problem.side_speeds(side)[1] * problem.step / h
    omega, energy = source.spectrum
    # The field of a point source is its wavelet times a power of the frequency, which depends on
    # how the source enters and on how the waves spread. This bounds the usual ones.
    ratio = np.hypot(omega, source.damping) / source.peak
    power = -2 if geometry.is_light else 2 * problem.solver.source_power - 1
    energy = energy * (1 + ratio**power)
    energy /= energy.sum()
    chosen, shares = _chosen(energy, np.ones(len(omega)), FREQUENCIES * fineness)
    s = 1j * omega[chosen] + source.damping
    paths = [
        geometry.path(2 * np.sinh(value / 2) / fastest, PER_FREQUENCY * fineness) for value in s
    ]
    return Waves(
        np.exp(s),
        np.repeat(np.arange(len(s)), [len(gamma) for gamma, _ in paths]),
        np.concatenate([gamma for gamma, _ in paths]),
        np.sqrt(np.concatenate([x * share for (_, x), share in zip(paths, shares, strict=True)])),
        problem.margin,
    )


def _chosen(
    masses: Array, lengths: Array, count: int, seen: Array | float = 1.0
) -> tuple[Array, Array]:
    """The indices of about `count` points, and the mass that each stands for."""
    felt = masses * seen
    density = lengths * (felt / lengths) ** FLATTENING * (felt > NEGLIGIBLE * felt.sum())
    places = (np.cumsum(density) - density / 2) * count / density.sum()
    chosen = np.unique(np.minimum(np.searchsorted(places, np.arange(count) + 0.5), len(places) - 1))
    nearest = np.searchsorted((places[chosen][1:] + places[chosen][:-1]) / 2, places)
    return chosen, np.bincount(nearest, felt, len(chosen)) / np.broadcast_to(seen, felt.shape)[
        chosen
    ]


@dataclass(frozen=True)
class _Geometry:
    length: float  # that a wave can run along the side
    depth: float  # of the model behind it
    spread: float  # of the side's speeds
    guided: float  # its greatest speed over the model's least
    top: float  # the largest γ
    margin: int
    tails: dict[float, Array]  # by the fastest wave's k: rows of (γ/k)², and the gain of an error
    dipole: bool  # whether a source may be one, as it is beside a free surface
    dimensions: int
    is_light: bool  # in 3-D, where the near field of its charges outweighs all else

    @classmethod
    def of(cls, problem: Transient, side: Side) -> "_Geometry":
        h, (least, greatest) = problem.spacing[side.axis], problem.side_speeds(side)
        reach, along = greatest * problem.duration, problem.along(side)
        walls = [[problem.walls[end.name] for end in problem.sides_of(axis)] for axis in along]
        lengths = (  # a wall turns a wave back along the side, and two do so until the run ends
            problem.extent(axis) * 2 / ends.count("open") if "open" in ends else math.inf
            for axis, ends in zip(along, walls, strict=True)
        )
        top = math.sqrt(
            problem.stencil.stiffest * sum((h / problem.spacing[a]) ** 2 for a in along)
        )
        length = min(max(lengths), reach) / h
        dipole = problem.equation.has_backward_waves or any("dirichlet" in ends for ends in walls)
        return cls(
            length,
            min(problem.extent(side.axis) / h, length),
            greatest / least,
            greatest / min(problem.slowest, least),
            min(top, WIDE_TOP) if problem.stencil.order > 2 else top,
            problem.margin,
            _guided_tails(problem, side, length * h),
            dipole,
            len(problem.axes),
            problem.equation.polarization == "vector",
        )

    def path(self, normal: complex, count: int) -> tuple[Array, Array]:
        """γ and its share of the energy. `normal` is γ of the fastest wave at normal incidence."""
        k, turn, depth = abs(normal), normal / abs(normal), self.depth
        highest = k * self.spread
        radius = min(math.sqrt(k / self.length), k / 2, self.top / 2)
        middles = (np.arange(FINE) + 0.5) / FINE

        def evanescent(rate: Array) -> Array:
            along = np.hypot(rate, k)
            share = np.minimum(depth, 0.5 / rate) * (1 + k * depth) / (along * depth**2)
            share *= (2 * along * (1 + depth) / (1 + k * depth)) ** (self.dimensions - 2)
            if self.dipole:
                power = self.dimensions - 1
                share = share + along**power / rate / (k**power * depth + 3)
            share = np.minimum(share, 0.5) + GUIDED * (rate < k * math.sqrt(self.guided**2 - 1))
            share += self.is_light * NEAR_FIELD * (rate > k) / np.maximum(self._decay(rate), FAINT)
            tails = self.tails[min(self.tails, key=lambda known: abs(math.log(known / k)))]
            if len(tails):  # such a tail starts at the side, whatever the margin
                gains = np.interp((rate / k) ** 2, *tails.T) ** 2 - 1
                share += TAILS * gains / np.maximum(self._decay(rate), FAINT**3)
            return share

        def propagating(number: Array) -> Array:
            slender = self.length / depth
            return np.minimum(slender * number / k, 1) / (1 + math.log(slender * self.spread))

        folds = math.log(self.top / radius), math.log(highest / radius)
        rates, numbers = self.top * np.exp(-folds[0] * middles), radius * np.exp(folds[1] * middles)
        angle, ring = cmath.phase(turn), np.full(FINE, radius)
        # Every direction has its share, and many of them lie near the normal.
        head_on = np.diff(np.arcsin(np.exp(-folds[1] * np.linspace(1, 0, FINE + 1)))) / math.pi
        gamma = np.concatenate([rates, ring * np.exp(1j * angle * middles), numbers * turn])
        lengths = np.repeat([folds[0], angle, folds[1]], FINE) / FINE
        masses = lengths * np.concatenate(
            [evanescent(rates), evanescent(ring) + propagating(ring), propagating(numbers)]
        )
        masses[-FINE:] += HEAD_ON * head_on
        lengths[-FINE:] *= 1 + PER_RADIAN * np.minimum(numbers, 2)
        chosen, shares = _chosen(masses, lengths, count, np.maximum(self._decay(gamma), 1e-200))
        return gamma[chosen], shares / masses[-FINE:].sum()

    def _decay(self, gamma: Array) -> Array:
        """Of the energy, across the margin and back."""
        return np.exp(-8 * self.margin * np.arcsinh(gamma / 2).real)


def unit_frequency(problem: Transient) -> Domain:
    """The same box at the angular frequency 1."""
    key, is_tm = problem.medium.speed_key, problem.equation.polarization == "tm"
    scale, arrays = 1.0 if key == "velocity" else 1 / LIGHT_SPEED, dict(problem.medium.arrays)
    model = Model(problem.shape, key, scale, CONVENTIONS[0], arrays, is_tm)
    return Domain(model, problem.spacing, problem.walls, True, None, problem.stencil)


def _guided_tails(problem: Transient, side: Side, length: float) -> dict[float, Array]:
    """A wave that is guided along the side feels the layer for the whole of this length."""
    found, h, greatest = {}, problem.spacing[side.axis], problem.side_speeds(side)[1]
    twin = scalar_twins(unit_frequency(problem))[-1]
    for omega in np.multiply(TAIL_FREQUENCIES, problem.source.peak / problem.step):
        steady = replace(twin, model=replace(twin.model, scale=twin.model.scale * omega))
        k = omega / greatest
        found[k * h] = emphasis(steady, side, k, length) / [k**2, 1]
    return found
