"""The misfit that a fit minimises: weighted reflection coefficients, and a penalty on growth."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml import growth
from rkfd.cpml.profile import LayerProfile, Layout, Recursion
from rkfd.cpml.reflection import FAR, Reflection, Solved, Waves
from rkfd.stencils import decay_of


@dataclass(frozen=True, eq=False)
class Objective:
    """A weighted 2-norm of the reflection coefficients R of a set of plane waves.

    The residuals are blocks[k] @ R[columns[k]] for each block k, and `backward` times the R of the
    backward waves.
    """

    # The waves of the blocks come first, and any backward waves follow.
    waves: Waves
    # The weight matrices have the shape (blocks, rows, columns).
    blocks: Array
    # The index into `waves` of each column has the shape (blocks, columns).
    columns: Array
    # The weight of each backward wave's own reflection.
    backward: Array = field(default_factory=lambda: np.empty(0))

    def with_backward(self, waves: Waves, weights: Array) -> "Objective":
        """Return the objective with these backward waves appended, each with its weight."""
        known, far = self.waves, np.full(len(weights), FAR)
        both = Waves(
            known.stencil,
            np.append(known.z, waves.z),
            np.append(known.frequency, waves.frequency + len(known.z)),
            np.append(known.squares, waves.squares),
            np.append(known.source, far),
            np.append(known.receiver, far),
        )
        return replace(self, waves=both, backward=weights)

    def behind(self, plain: int, negligible: float) -> "Objective":
        """Return the objective for a PML that lies behind `plain` unstretched cells.

        A wave is dropped if even its total reflection would add no more than `negligible` to the
        error.
        """
        waves, count = self.waves, len(self.waves.squares) - len(self.backward)
        round_trip = decay_of(waves.roots) ** (2 * plain)
        blocks = self.blocks * round_trip[self.columns][:, None]
        counts = np.linalg.norm(blocks, axis=1) > negligible
        counts[0, 0] |= not counts.any()
        is_kept = np.arange(len(waves.squares)) >= count
        is_kept[self.columns[counts]] = True
        source, receiver = (
            np.minimum(depth + plain, FAR) for depth in (waves.source, waves.receiver)
        )
        kept = (x[is_kept] for x in (waves.frequency, waves.squares, source, receiver))
        used = counts.any(axis=1)
        return Objective(
            Waves(waves.stencil, waves.z, *kept),
            (blocks * counts[:, None])[used],
            ((np.cumsum(is_kept) - 1)[self.columns] * counts)[used],
            self.backward * np.abs(round_trip[count:]),
        )


class Evaluated(NamedTuple):
    """A trial profile, with its solved systems and its residuals."""

    profile: LayerProfile
    solved: list[Solved]  # one for each of the layout's outer boundary conditions
    residuals: Array

    @property
    def error(self) -> float:
        return float(np.linalg.norm(self.residuals))


class Misfit:
    """The residuals of an objective and their Jacobian, for PMLs of n cells."""

    def __init__(self, layout: Layout, n: int, objective: Objective) -> None:
        self._objective, count = objective, len(layout.endings)
        self._reflections = [Reflection(layout, n, objective.waves, x) for x in range(count)]
        self._backward = slice(len(objective.waves.squares) - len(objective.backward), None)
        self._gamma = np.sqrt(objective.waves.squares[self._backward])
        self._frequency = objective.waves.frequency[self._backward]

    def at(self, profile: LayerProfile) -> Evaluated:
        """Return a profile's residuals: the weighted reflections, then the growth penalty."""
        solved = [x.solve(profile.recursion) for x in self._reflections]
        gains = growth.amplification(self._gamma, solved[0].inverse[self._frequency])[0]
        excess = growth.PENALTY * np.maximum(gains - growth.ALLOWED, 0)
        return Evaluated(
            profile,
            solved,
            np.append(self._weighted([x.reflections[:, None] for x in solved]), excess),
        )

    def error(self, layer: Recursion) -> float:
        """Return the norm of any absorbing layer's weighted reflections, without the penalty."""
        reflections = [x.solve(layer).reflections[:, None] for x in self._reflections]
        return float(np.linalg.norm(self._weighted(reflections)))

    def jacobian(self, trial: Evaluated, free: int) -> Array:
        """Return the derivatives of the residuals, with shape (residuals, free·positions).

        They are taken with respect to the first `free` of log σ, log α and log(κ − 1).
        """
        pairs = zip(self._reflections, trial.solved, strict=True)
        reflected = self._weighted([x.jacobian(solved, trial.profile, free) for x, solved in pairs])
        if not len(self._gamma):
            return reflected
        gains, slopes = growth.amplification(self._gamma, trial.solved[0].inverse[self._frequency])
        slopes *= growth.PENALTY * (gains > growth.ALLOWED)[:, None]
        of_inverse = trial.profile.slopes(self._objective.waves.z[self._frequency])[0][:free]
        return np.concatenate([reflected, np.concatenate((slopes * of_inverse).real, axis=1)])

    def _weighted(self, endings: list[Array]) -> Array:
        """Apply the weights to one array of shape (waves, k) for each outer boundary condition.

        The results are stacked, and scaled so that the squared errors of the conditions are
        averaged.
        """
        objective, parts = self._objective, []
        for values in endings:
            parts.append(
                (objective.blocks @ values[objective.columns]).reshape(-1, values.shape[1])
            )
            parts.append(objective.backward[:, None] * values[self._backward])
        return np.concatenate(parts) / len(endings) ** 0.5
