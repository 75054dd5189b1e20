"""From a table of material values against depth to uniform layers."""

from dataclasses import dataclass, replace

import numpy as np

from rkfd.arrays import Array
from rkfd.media.layers import node_counts
from rkfd.media.materials import lossy

ON_NODE = 1e-6  # of a step: a file in another unit has its depths rounded
GAUSS = 0.5 + 0.5 * np.array([-(0.6**0.5), 0, 0.6**0.5]), np.array([5, 8, 5]) / 18


@dataclass(frozen=True, eq=False)
class Materials:
    velocity: Array
    density: Array
    loss: Array  # 1/q; times the frequency, where the profile's `Loss` is per hertz
    shear: Array  # the S speed, or 0 in a fluid
    shear_loss: Array


@dataclass(frozen=True, eq=False)
class Loss:
    values: Array
    is_q: bool  # or else 1/q. It is what the file gives that is linear between rows
    per_hertz: bool = False


@dataclass(frozen=True, eq=False)
class Profile:
    """Linear between rows, whose depths ascend. A repeated depth marks a jump."""

    depth: Array
    velocity: Array
    density: Array
    loss: Loss | None = None
    shear: Array | None = None
    shear_loss: Loss | None = None
    in_squared_slowness: bool = False  # it is 1/velocity² that is linear

    @property
    def slowest(self) -> float:
        speeds = np.append(self.velocity, [] if self.shear is None else self.shear)
        return float(speeds[speeds > 0].min())

    def wave_numbers(self, frequency: float, materials: Materials) -> tuple[Array, Array]:
        """Of P and S waves; 0 for S in a fluid."""
        scales = (
            frequency if loss and loss.per_hertz else 1 for loss in (self.loss, self.shear_loss)
        )
        loss, shear_loss = (
            a / b for a, b in zip((materials.loss, materials.shear_loss), scales, strict=True)
        )
        shear = np.where(materials.shear > 0, materials.shear, np.inf)
        omega = 2 * np.pi * frequency
        return lossy(omega / materials.velocity, loss), lossy(omega / shear, shear_loss)

    def just_below(self, depths: Array) -> Materials:
        slack = 1e-11 * float(np.max(np.abs(depths), initial=0))  # rounding in top + j·h
        above = np.clip(np.searchsorted(self.depth, depths + slack, "right") - 1, 0, None)
        below = np.minimum(above + 1, len(self.depth) - 1)
        gaps = self.depth[below] - self.depth[above]
        share = np.clip((depths - self.depth[above]) / np.where(gaps > 0, gaps, np.inf), 0, 1)
        nothing = np.zeros(len(depths))

        def between(column: Array) -> Array:
            return column[above] + share * (column[below] - column[above])

        def speed(column: Array) -> Array:
            if not self.in_squared_slowness or not column.all():
                return between(column)
            return column[above] / np.sqrt(1 + share * ((column[above] / column[below]) ** 2 - 1))

        def loss(given: Loss | None) -> Array:
            return nothing if given is None else between(given.values) ** (-1 if given.is_q else 1)

        shear = nothing if self.shear is None else speed(self.shear)
        return Materials(
            speed(self.velocity),
            between(self.density),
            loss(self.loss),
            shear,
            loss(self.shear_loss) * (shear > 0),
        )

    def uniform_layers(self, top: float, bottom: float) -> Array:
        """The thicknesses between the jumps in a range."""
        jumps = self.depth[1:][(np.diff(self.depth) == 0) & (np.diff(self.velocity) != 0)]
        return np.diff(np.union1d([top, bottom], jumps[(jumps > top) & (jumps < bottom)]))

    def at_nodes(self, top: float, bottom: float, step: float) -> Materials:
        """The value at each node above `bottom`, or the mean over its cell where rows are dense."""

        def snapped(depths: Array) -> Array:
            counts = (depths - top) / step
            return np.where(
                np.abs(counts - np.rint(counts)) < ON_NODE, top + step * np.rint(counts), depths
            )

        bottom = max(float(snapped(np.array(bottom))), top + ON_NODE * step)
        return replace(self, depth=snapped(self.depth))._sampled(top, bottom, step)

    def _sampled(self, top: float, bottom: float, step: float) -> Materials:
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

    def slices(self, top: float, bottom: float, thickest: float) -> tuple[Array, Materials]:
        """Thicknesses and materials of uniform slices. Only a gradient is cut between rows."""
        edges = self._with_rows(np.array([top, bottom]))
        first, middle = self.just_below(edges[:-1]), self.just_below((edges[1:] + edges[:-1]) / 2)
        varies = np.any(
            np.not_equal(list(vars(first).values()), list(vars(middle).values())), axis=0
        )
        pieces = np.where(varies, np.ceil(np.diff(edges) / thickest), 1).astype(int)
        edges = np.interp(np.arange(pieces.sum() + 1), np.append(0, np.cumsum(pieces)), edges)
        if varies[0]:  # evanescent modes see only the very top, and f is scaled by its density
            edges = np.union1d(edges, top + (edges[1] - top) * 0.5 ** np.arange(1, 17))
        return np.diff(edges), self._means(edges)

    def _with_rows(self, edges: Array) -> Array:
        return np.union1d(edges, self.depth[(self.depth > edges[0]) & (self.depth < edges[-1])])

    def _means(self, edges: Array) -> Materials:
        """Backus's average: of density and of compliance, which the wave equation is linear in."""
        cuts = self._with_rows(edges)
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
