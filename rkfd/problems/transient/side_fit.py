"""One side's layer: fit it on the echoes that carry the error, measure it on all, and repeat."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.fit import fit_profile, polynomials, stretched
from rkfd.cpml.profile import LayerProfile, Recursion, textbook
from rkfd.cpml.reflection import Waves
from rkfd.layered.backward import BackwardModes, backward_modes
from rkfd.layered.line import NORMAL
from rkfd.layered.side import SideEcho
from rkfd.layered.twin import SharedModes, Twin, twins_of
from rkfd.layered.window import WindowedEcho, is_cut_short
from rkfd.physics.domain import Side
from rkfd.problems.transient.problem import Transient

ROUNDS, STEPS = 12, 50  # at most; and of each round's descent
BLOCKS, MORE, MOST_BLOCKS = 32, 1.7, 160  # of sources and frequencies, that a round is fitted on
EVEN = 0.25  # the share of a round's blocks that follow the wavelet, and not the error
STILL = 0.94  # the rounds end once one leaves this share of the error
TRUE = 1.15  # the whole error over that of a round's blocks, above which the next takes more
MODE_WEIGHT = 3e-4  # of a backward mode's own reflection, at the wavelet's peak
LEAST_SPECTRUM = 0.05  # of the peak: an unstable wave grows from very little
MOST_MODES = 250
# The traces reach so far past the wavelet's highest frequency; and in such steps further, until
# they have this share of the error.
PAST_HIGHEST, WIDER, CARRIED = 1.6, 1.25, 0.95


class SideErrors(NamedTuple):
    """For the worst source in the half of the model by the side, and in the other half."""

    near: float
    far: float


class Fitted(NamedTuple):
    profile: LayerProfile
    errors: SideErrors


class SideFit:
    def __init__(self, problem: Transient, side: Side, shared: SharedModes | None = None) -> None:
        self.problem, self.side, self.layout = problem, side, problem.layout
        self.twins = twins_of(problem.experiments(side), side, shared)
        self.speed = problem.side_speeds(side)[1] * problem.step / problem.spacing[side.axis]
        self._windows: dict[tuple[Twin, float], WindowedEcho] = {}

    @cached_property
    def echo(self) -> SideEcho:
        return SideEcho(self.twins, self.layout)

    @cached_property
    def backward(self) -> BackwardModes:
        return backward_modes(self.twins[0])

    def errors(self, layer: Recursion) -> SideErrors:
        return self._halves(self.echo.measured(layer))

    def likely_errors(self, layer: Recursion) -> SideErrors:
        """Of a layer that was not fitted. It cannot have crept into the twin's blind spots, so it
        needs no allowance for them. But it is thick, so its echo may come after the run."""
        error, omega = self.echo.error(layer), self.echo.omega
        shots = error.shots * self.echo.is_real
        carried = np.cumsum(self.echo.by_frequency(error._replace(shots=shots)))
        most = math.exp(2 * self.problem.damped.folds)  # that the damping takes from an early echo
        top = PAST_HIGHEST * self.problem.source.highest
        needed = omega[np.searchsorted(carried, CARRIED * carried[-1]) % len(omega)]
        top *= WIDER ** max(math.ceil(math.log(needed / top, WIDER) + 0.5), 0)
        for index, twin in enumerate(self.twins):
            own = self.echo.owners == index
            shots[:, own] /= twin.experiment.allowance**2
            if twin.experiment.is_real and is_cut_short(twin, layer.n, top):
                if (twin, top) not in self._windows:
                    self._windows[twin, top] = WindowedEcho(twin, self.layout, top)
                shots[:, own] = np.fmin(self._windows[twin, top].shots(layer), most * shots[:, own])
        return self._halves(shots)

    def _halves(self, shots: Array) -> SideErrors:
        worst, is_real = np.nan_to_num(shots.max(axis=0), nan=1e300) ** 0.5, self.echo.is_real
        bumps = worst[~is_real].max(initial=0)  # every source lights them up
        halves = (worst[is_real & (self.echo.is_far == far)].max(initial=0) for far in (0, 1))
        return SideErrors(*(math.hypot(half, bumps) for half in halves))

    def worst_shot(self, layer: Recursion, side: Side) -> tuple[tuple[int, ...], int]:
        """Its node and its direction, for this side or one like it."""
        shot = int(np.argmax(self.echo.error(layer).shots.max(axis=0) * self.echo.is_real))
        (source, way), depth = self.echo.probes[shot], int(self.echo.depths[shot])
        depth = max(depth, source.depths[bool(source.scatterer)])
        node = list(source.nodes)
        node.insert(side.axis, self.problem.shape[side.axis] - 1 - depth if side.end else depth)
        along = self.problem.along(self.side).index(self.twins[0].axes[max(way, 0)])
        return tuple(node), side.axis if way == NORMAL else self.problem.along(side)[along]

    def textbook(self, n: int) -> LayerProfile:
        return textbook(self.layout, n, self.speed, self.problem.source.peak)

    def fit(
        self,
        n: int,
        near: LayerProfile | None = None,
        enough: float = 0.0,
        watch: Callable[[], bool] = lambda: False,
    ) -> Fitted:
        """`near` is a layer for a like problem. It ends at `enough`, or if `watch` says so."""
        weight, layout = self.problem.solver.tail_weight, self.layout
        echo, enough = self.echo.for_the_band(weight), weight * enough
        families = (
            [[stretched(near, layout, n)]]
            if near
            else polynomials(layout, n, self.speed, self.problem.source.peak)
        )
        error = echo.error(families[0][len(families[0]) // 2].recursion)
        emphasis, best, followed = np.ones_like(error.shots), None, np.zeros(())
        count: float = BLOCKS
        for _ in range(ROUNDS):
            # Lawson's rule: the shots that are served worst count more, and so the worst is least.
            relative = error.shots / error.shots.max()
            emphasis = emphasis * relative**0.5 if near or best else emphasis
            emphasis = np.maximum(emphasis / emphasis.max(), 0.02)
            emphasis /= np.sum(emphasis * relative)
            followed = np.maximum(followed, echo.shares(error, emphasis))
            objective = echo.objective(
                emphasis, self._chances(followed, emphasis, count), self._backward_waves
            )
            tried = (
                fit_profile(layout, objective, x, STEPS, enough / TRUE, watch) for x in families
            )
            profile, fitted = min(tried, key=lambda pair: pair[1])
            error, families = echo.error(profile.recursion), [[profile]]
            found, before = (
                Fitted(profile, self._halves(error.shots)),
                max(best.errors) if best else math.inf,
            )
            best = found if best is None or max(found.errors) < before else best
            is_true = math.sqrt(np.sum(emphasis * error.shots)) < TRUE * fitted
            is_still = max(found.errors) > STILL * before and (is_true or count == MOST_BLOCKS)
            if is_still or max(best.errors) <= enough or watch():
                break
            count = count if is_true else min(count * MORE, MOST_BLOCKS)
        assert best
        return best._replace(errors=self.errors(best.profile.recursion))

    def _chances(self, followed: Array, emphasis: Array, count: float) -> Array:
        weights = self.echo.emphasis_of_blocks(emphasis)[:, None] * np.ones_like(followed)
        wanted = (1 - EVEN) * followed**0.5 / np.sum(followed**0.5) + EVEN * weights / weights.sum()
        chances = count * wanted
        for _ in range(3):
            chances = np.minimum(chances * count / np.minimum(chances, 1).sum(), 1)
        return chances

    @cached_property
    def _backward_waves(self) -> tuple[Waves, Array] | None:
        """They are fitted even where the source hardly sets them off, lest they grow."""
        source, (omega, squares, *_) = self.problem.damped, self.backward
        if not len(omega):
            return None
        order = np.argsort(np.angle(squares))[:MOST_MODES]
        frequencies, which = np.unique(omega[order], return_inverse=True)
        levels = np.maximum(source.level(omega[order]), LEAST_SPECTRUM)
        waves = Waves(
            self.layout.stencil, np.exp(1j * frequencies + source.damping), which, squares[order]
        )
        decay = np.exp(-2 * self.problem.margin * np.sqrt(waves.squares).real)
        return waves, MODE_WEIGHT * levels * decay
