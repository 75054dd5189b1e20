"""From a table of material values against depth to uniform layers."""

from dataclasses import dataclass

import numpy as np

from rkfd.arrays import Array
from rkfd.exteriors.base import node_counts

GAUSS = 0.5 + 0.5 * np.array([-(0.6**0.5), 0, 0.6**0.5]), np.array([5, 8, 5]) / 18


@dataclass(frozen=True, eq=False)
class Materials:
    velocity: Array
    density: Array
    loss: Array  # 1/q
    shear: Array  # the S speed, or 0 in a fluid
    shear_loss: Array

    def loss_at(self, frequency: float) -> Array:
        return self.loss

    def shear_loss_at(self, frequency: float) -> Array:
        return self.shear_loss


@dataclass(frozen=True, eq=False)
class Profile:
    """Linear between rows, whose depths ascend. A repeated depth marks a jump."""

    depth: Array
    velocity: Array
    density: Array
    q: Array | None

    @property
    def slowest(self) -> float:
        return float(self.velocity.min())

    def just_below(self, depths: Array) -> Materials:
        slack = 1e-11 * float(np.max(np.abs(depths), initial=0))  # rounding in top + j·h
        above = np.clip(np.searchsorted(self.depth, depths + slack, "right") - 1, 0, None)
        below = np.minimum(above + 1, len(self.depth) - 1)
        gaps = self.depth[below] - self.depth[above]
        share = np.clip((depths - self.depth[above]) / np.where(gaps > 0, gaps, np.inf), 0, 1)

        def between(column: Array) -> Array:
            return column[above] + share * (column[below] - column[above])

        loss = np.zeros(len(depths)) if self.q is None else 1 / between(self.q)
        return Materials(between(self.velocity), between(self.density), loss, 0 * loss, 0 * loss)

    def at_nodes(self, top: float, bottom: float, step: float) -> Materials:
        """The value at each node above `bottom`, or the mean over its cell where rows are dense."""
        nodes = top + step * np.arange(node_counts(np.array([bottom - top]), step)[0])
        edges = np.append(np.maximum(nodes - step / 2, top), min(nodes[-1] + step / 2, bottom))
        gaps = np.diff(self.depth)
        dense = (gaps > 0) & (gaps < step * (1 - 1e-9))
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
        density, compliance, lossy = sums / np.diff(edges)
        means = (density * compliance) ** -0.5, density, lossy / compliance, 0 * lossy, 0 * lossy
        # In a uniform stretch the mean is the value itself; rounding must not split the layer.
        first = vars(self.just_below(edges[:-1])).values()
        pairs = zip(means, first, strict=True)
        return Materials(*(np.where(np.abs(m - v) <= 1e-11 * v, v, m) for m, v in pairs))
