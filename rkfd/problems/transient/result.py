"""The fitted PMLs of a time-domain box."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.profile import LayerProfile
from rkfd.problems.transient.cautions import safe_duration
from rkfd.problems.transient.prediction import Prediction
from rkfd.problems.transient.problem import Transient

COLUMNS = ("position", "a", "b", "kappa", "sigma", "alpha")


class Coefficients(NamedTuple):
    """A PML's values on its nodes, or on its half nodes, from the model outwards.

    Each array has the shape (n,). For a derivative d along the normal, the memory variable is
    updated as ψ ← `b`·ψ + `a`·d, and d is then replaced by d/`kappa` + ψ.
    `position` is in cells from the model's outermost node; `sigma` and `alpha` are per unit time.

    Examples
    --------
    >>> time = {"step": 0.003, "duration": 0.6, "source": {"ricker": 8}}
    >>> config = {"h": 10, "time": time, "box": {"velocity": 1500, "shape": [20, 20]}, "n": 3}
    >>> rkfd.fit(config).sides["left"].half.position.tolist()
    [0.5, 1.5, 2.5]
    """

    position: Array
    a: Array
    b: Array
    kappa: Array
    sigma: Array
    alpha: Array


@dataclass(frozen=True, eq=False)
class Layer:
    """The fitted PML of one side.

    Attributes
    ----------
    half, node : Coefficients
    errors : dict
        `field`: this side's part of the predicted error.

    Examples
    --------
    >>> time = {"step": 0.003, "duration": 0.6, "source": {"ricker": 8}}
    >>> config = {"h": 10, "time": time, "box": {"velocity": 1500, "shape": [20, 20]}, "n": 3}
    >>> rkfd.fit(config).sides["left"].n
    3
    """

    half: Coefficients
    node: Coefficients
    errors: Mapping[str, float]

    @property
    def n(self) -> int:
        """The PML's width in cells."""
        return len(self.node.position)


@dataclass(frozen=True, eq=False, repr=False)
class TransientResult:
    """A fitted PML for each open side. `fit` and `load` make one from a config with `time`.

    Attributes
    ----------
    sides : dict of Layer
        By name: top, bottom, front, back, left and right.
    errors : dict
        `field`: the predicted error of the wavefield, at the receivers, for the worst source. The
        true one is at most three times that, and `rkfd.solve` measures it. `own`: the same for the
        solver's default PML or sponge at its default width, if it has one.
    status : str
        "ok", or "not_reached" if the PMLs miss `tol`.
    problem
        The checked config, which every function takes as one.
    seconds : float
    notes, warnings : tuple of str
    safe_duration : float or None
        For an elastic model whose field may grow at late times, the longest safe duration, in the
        config's unit of time.

    Examples
    --------
    >>> time = {"step": 0.003, "duration": 0.6, "source": {"ricker": 8}}
    >>> box = {"velocity": 1500, "shape": [20, 20], "top": "dirichlet"}
    >>> rkfd.fit({"h": 10, "time": time, "box": box, "n": 3}).widths
    [0, 3, 3, 3]
    """

    sides: Mapping[str, Layer]
    errors: Mapping[str, float]
    status: str
    problem: Transient
    seconds: float = 0.0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    safe_duration: float | None = None

    @property
    def n(self) -> int:
        """The width of the thickest PML, in cells."""
        return max(side.n for side in self.sides.values())

    @property
    def widths(self) -> list[int]:
        """The PML widths in cells: top, bottom, (front, back,) left and right, with 0 at a wall."""
        return [self.sides[name].n if name in self.sides else 0 for name in self.problem.walls]

    def __repr__(self) -> str:
        sides = ", ".join(f"{name}={side.n}" for name, side in self.sides.items())
        return f"TransientResult({sides}, status={self.status!r})"


def result_of(
    problem: Transient,
    profiles: Mapping[str, LayerProfile],
    prediction: Prediction,
    own: float | None,
    is_missed: bool,
    seconds: float,
    notes: tuple[str, ...] = (),
    warnings: tuple[str, ...] = (),
) -> TransientResult:
    """Build a result from PMLs and their prediction. `own` is the default PML's error."""
    return TransientResult(
        {
            name: as_layer(profile, prediction.sides[name].error, problem.step)
            for name, profile in profiles.items()
        },
        {"field": prediction.error} | ({} if own is None else {"own": own}),
        "not_reached" if is_missed else "ok",
        problem,
        seconds,
        notes,
        warnings,
        safe_duration(problem, prediction),
    )


def as_layer(profile: LayerProfile, error: float, step: float) -> Layer:
    """Convert a profile to the public `Layer`, with this side's predicted `error`.

    a and b are rounded to 32 bits, and σ and α are converted from per step to per unit of time.
    """
    a, b = (x.astype(np.float32).astype(float) for x in (profile.a, profile.b))
    columns = profile.positions, a, b, profile.kappa, profile.sigma / step, profile.alpha / step
    on_nodes = profile.positions % 1 == 0
    node, half = (Coefficients(*(x[where] for x in columns)) for where in (on_nodes, ~on_nodes))
    if on_nodes.all():  # the scheme has no half nodes, so they get values with no effect
        zero, decay = np.zeros(profile.n), np.exp(-profile.alpha)
        half = Coefficients(node.position - 0.5, zero, decay, 1 + zero, zero, node.alpha)
    return Layer(half, node, {"field": error})


def profiles_of(result: TransientResult) -> dict[str, LayerProfile]:
    """Convert a result's `Layer` on each side back to a profile, with σ and α per time step."""
    profiles, step = {}, result.problem.step
    for name, layer in result.sides.items():
        table = np.concatenate([layer.half, layer.node], axis=1)
        positions = result.problem.layout.positions(layer.n)
        *_, kappa, sigma, alpha = table[:, np.argmax(table[0] == positions[:, None], axis=1)]
        profiles[name] = result.problem.layout.profile(layer.n, kappa, sigma * step, alpha * step)
    return profiles


def along_axis(result: TransientResult, axis: int, count: int) -> dict[str, Coefficients]:
    """Return the coefficients along a whole axis, under the keys "node" and "half".

    The arrays cover the model's `count` nodes and both PMLs, with each half node following its
    node. Inside the model κ is 1, and the other coefficients are 0.
    """
    before, after = result.widths[2 * axis : 2 * axis + 2]
    parts = {}
    for part, shift in (("half", 0.5), ("node", 0.0)):
        table = np.zeros((len(COLUMNS), before + count + after))
        table[0], table[COLUMNS.index("kappa")] = np.arange(-before, count + after) + shift, 1
        for side in result.problem.sides_of(axis):
            layer = result.sides.get(side.name)
            if layer:
                position, *values = getattr(layer, part)
                places = count - 1 + position if side.end else -position
                table[1:, np.rint(places + before - shift).astype(int)] = values
        parts[part] = Coefficients(*table)
    return parts
