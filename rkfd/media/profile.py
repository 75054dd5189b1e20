"""From a table of material values against depth to uniform layers."""

from dataclasses import dataclass, replace

import numpy as np

from rkfd.arrays import Array
from rkfd.media.layers import node_counts, subdivided
from rkfd.media.materials import lossy

ON_NODE = 1e-6  # a depth within this share of a step is on a node, as converting units rounds it
SKIN = 1e-12  # this share of a slice is too thin for a gradient to show across it
# These are the points and weights of the three-point Gauss rule on [0, 1].
GAUSS = 0.5 + 0.5 * np.array([-(0.6**0.5), 0, 0.6**0.5]), np.array([5, 8, 5]) / 18


@dataclass(frozen=True, eq=False)
class Materials:
    """The materials at a list of depths, with one entry in each array for each depth."""

    velocity: Array
    density: Array
    loss: Array  # 1/q
    shear: Array  # the S speed, or 0 in a fluid
    shear_loss: Array

    def wave_numbers(self, frequency: float) -> tuple[Array, Array]:
        """Return the complex wave numbers of the P and the S waves. The latter is 0 in a fluid."""
        omega, shear = 2 * np.pi * frequency, np.where(self.shear > 0, self.shear, np.inf)
        return lossy(omega / self.velocity, self.loss), lossy(omega / shear, self.shear_loss)


@dataclass(frozen=True, eq=False)
class Loss:
    """A profile's column of attenuation, with one value for each row."""

    values: Array
    is_q: bool  # The values are Q, and not 1/Q. Whichever they are is linear between rows.
    per_hertz: bool = False  # The values must be divided by the frequency to give 1/Q.


@dataclass(frozen=True, eq=False)
class Profile:
    """Materials against depth, linear between rows. Depths ascend, and a repeated one marks a
    jump."""

    depth: Array
    velocity: Array
    density: Array
    loss: Loss | None = None
    shear: Array | None = None
    shear_loss: Loss | None = None
    power: int = 0  # if set, this power of the complex slowness is linear, loss and all

    @property
    def slowest(self) -> float:
        """The lowest speed of any P or S wave."""
        speeds = np.append(self.velocity, [] if self.shear is None else self.shear)
        return float(speeds[speeds > 0].min())

    def at(self, frequency: float) -> "Profile":
        """Return the profile at this frequency, with any attenuation per metre converted to 1/Q."""
        losses = [
            Loss(loss.values / frequency, False) if loss and loss.per_hertz else loss
            for loss in (self.loss, self.shear_loss)
        ]
        return replace(self, loss=losses[0], shear_loss=losses[1])

    def just_below(self, depths: Array) -> Materials:
        """Interpolate the materials at these depths. On a jump, the deeper side's are taken."""
        slack = 1e-11 * float(np.max(np.abs(depths), initial=0))  # rounding in top + j·h
        above = np.clip(np.searchsorted(self.depth, depths + slack, "right") - 1, 0, None)
        below = np.minimum(above + 1, len(self.depth) - 1)
        gaps = self.depth[below] - self.depth[above]
        share = np.clip((depths - self.depth[above]) / np.where(gaps > 0, gaps, np.inf), 0, 1)
        nothing = np.zeros(len(depths))

        def between(column: Array) -> Array:
            return column[above] + share * (column[below] - column[above])

        def wave(speeds: Array, given: Loss | None) -> tuple[Array, Array]:
            """Interpolate one wave's (speed, 1/Q). Both are 0 where that wave does not exist."""
            # A stretch with a fluid at either end is a fluid: no solid has an S speed near 0.
            held = (speeds[above] > 0) & ((speeds[below] > 0) | (share == 0))
            loss = nothing if given is None else between(given.values) ** (-1 if given.is_q else 1)
            speed = between(speeds)
            if self.power:
                losses = 0 * speeds if given is None else given.values ** (-1 if given.is_q else 1)
                same = (speeds[above] == speeds[below]) & (losses[above] == losses[below])
                at = np.flatnonzero(held & ~same & (share > 0))
                first, last = (lossy(1 / speeds[j[at]], losses[j[at]]) for j in (above, below))
                mixed = first * (1 + share[at] * ((last / first) ** self.power - 1)) ** (
                    1 / self.power
                )
                loss = loss.copy()
                speed[at], loss[at] = 1 / mixed.real, -2 * mixed.imag / mixed.real
            return speed * held, loss * held

        velocity, loss = wave(self.velocity, self.loss)
        shear = (nothing, nothing) if self.shear is None else wave(self.shear, self.shear_loss)
        return Materials(velocity, between(self.density), loss, *shear)

    def varies(self, edges: Array) -> Array:
        """Return, for each interval between the depths `edges`, whether the materials vary in it.

        No row of the profile may lie strictly inside an interval.
        """
        first, second = (self.just_below(edges[:-1] + x * np.diff(edges)) for x in (0.25, 0.75))
        return np.any(np.not_equal([*vars(first).values()], [*vars(second).values()]), axis=0)

    def uniform_layers(self, top: float, bottom: float) -> Array:
        """Return the thicknesses into which the velocity's jumps divide the range `top` to
        `bottom`."""
        jumps = self.depth[1:][(np.diff(self.depth) == 0) & (np.diff(self.velocity) != 0)]
        return np.diff(np.union1d([top, bottom], jumps[(jumps > top) & (jumps < bottom)]))

    def at_nodes(self, top: float, bottom: float, step: float) -> Materials:
        """Return the materials at the nodes top + j·step that lie above `bottom`.

        Where the rows are closer than a step, a node gets the mean over its cell.
        """

        def snapped(depths: Array) -> Array:
            counts = (depths - top) / step
            return np.where(
                np.abs(counts - np.rint(counts)) < ON_NODE, top + step * np.rint(counts), depths
            )

        bottom = max(float(snapped(np.array(bottom))), top + ON_NODE * step)
        return replace(self, depth=snapped(self.depth))._sampled(top, bottom, step)

    def _sampled(self, top: float, bottom: float, step: float) -> Materials:
        """Sample or average the materials at the nodes, once depths near a node have been moved
        onto it."""
        nodes = top + step * np.arange(node_counts(np.array([bottom - top]), step)[0])
        edges = np.append(np.maximum(nodes - step / 2, top), min(nodes[-1] + step / 2, bottom))
        gaps = np.diff(self.depth)
        dense = (gaps > 0) & (gaps < step * (1 - ON_NODE))
        started = np.searchsorted(self.depth[:-1][dense], edges[1:], "left")
        averaged = started > np.searchsorted(self.depth[1:][dense], edges[:-1], "right")
        sampled = self.just_below(nodes)
        if not averaged.any():
            return sampled
        means = self._means(edges)
        pairs = zip(vars(means).values(), vars(sampled).values(), strict=True)
        return Materials(*(np.where(averaged, mean, value) for mean, value in pairs))

    def slices(self, bottom: float, thickest: float) -> tuple[Array, Materials]:
        """Cut the depths 0 to `bottom` into uniform slices, and return (thicknesses, materials).

        Slices end at the rows. Where the materials vary, they are also no thicker than `thickest`.
        """
        edges = self.with_rows(np.array([0, bottom]))
        varies = self.varies(edges)
        edges = subdivided(edges, np.where(varies, np.ceil(np.diff(edges) / thickest), 1))
        if varies[0]:  # so that the first slice has the values on the cut
            edges = np.union1d(edges, edges[1] * SKIN)
        return np.diff(edges), self._means(edges)

    def with_rows(self, edges: Array) -> Array:
        """Return the sorted depths `edges`, with those of the rows between their ends added."""
        return np.union1d(edges, self.depth[(self.depth > edges[0]) & (self.depth < edges[-1])])

    def _means(self, edges: Array) -> Materials:
        """Return the effective materials of each interval between the depths `edges`.

        This is Backus's average: of the density and of the compliance, in which the wave equation
        is linear. The S wave's values are those in the middle.
        """
        cuts = self.with_rows(edges)
        lengths, starts = np.diff(cuts), np.searchsorted(cuts, edges[:-1])
        sums = np.zeros((3, len(edges) - 1))
        for place, weight in zip(*GAUSS, strict=True):
            at = self.just_below(cuts[:-1] + place * lengths)
            compliance = 1 / (at.density * at.velocity**2)
            terms = weight * lengths * np.array([at.density, compliance, compliance * at.loss])
            sums += np.add.reduceat(terms, starts, axis=1)
        density, compliance, damping = sums / np.diff(edges)
        middle = self.just_below((edges[1:] + edges[:-1]) / 2)  # a solid's slices never hold a row
        velocity = (density * compliance) ** -0.5
        means = velocity, density, damping / compliance, middle.shear, middle.shear_loss
        # In a uniform stretch the mean is the value itself; rounding must not split the layer.
        first = vars(self.just_below(edges[:-1])).values()
        pairs = zip(means, first, strict=True)
        return Materials(*(np.where(np.abs(m - v) <= 1e-11 * v, v, m) for m, v in pairs))
