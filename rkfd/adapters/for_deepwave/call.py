"""One call of a Deepwave propagator: its arguments, and what Deepwave has prepared from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from rkfd.adapters.for_deepwave.support import defaults_of
from rkfd.adapters.for_deepwave.tensors import as_array, unwrapped
from rkfd.arrays import Array
from rkfd.layered.survey import LEVEL_STRESS, PRESSURE, UPRIGHT_STRESS
from rkfd.problems.stored import digest
from rkfd.solvers.deepwave import DEEPWAVE, DEEPWAVE_SCALAR
from rkfd.solvers.solver import Solver

MODELS = {  # each propagator's material arrays, in the order that `setup_propagator` gets them
    "scalar": ("v",),
    "acoustic": ("v", "rho"),
    "viscoacoustic": ("v", "rho", "q"),
    "elastic": ("lamb", "mu", "buoyancy"),
    "acoustic_vti": ("c11", "c13", "c33", "buoyancy"),
    "elastic_vti": ("c11", "c13", "c33", "c55", "buoyancy"),
}
STRESSES = {"_sigma_h": LEVEL_STRESS, "_sigma_v": UPRIGHT_STRESS}


class Prepared(NamedTuple):
    """The leading items of the tuple that Deepwave's `setup_propagator` returns.

    The lists of amplitudes and of locations have one tensor for each kind of source or receiver.
    A location is an index into the flattened padded mesh, and is negative if it is to be ignored.
    """

    models: list[Any]  # (1 or shots) × the padded mesh
    source_amplitudes: list[Any]  # steps × shots × sources
    wavefields: list[Any]
    source_locations: list[Any]  # shots × sources
    receiver_locations: list[Any]  # shots × receivers
    grid_spacing: Sequence[float]
    dt: float  # the internal time step, which is negative in a run backwards in time
    steps: int
    shots: int
    step_ratio: int
    gradient_sampling_interval: int
    accuracy: int
    pml_width: Sequence[int]
    pml_freq: float
    max_vel: float

    @classmethod
    def of(cls, returned: tuple[Any, ...]) -> "Prepared":
        """Name the returned items, and copy the lists, which the propagator goes on to modify."""
        items: list[Any] = [list(item) if isinstance(item, list) else item for item in returned]
        return cls(*items[: len(cls._fields)])


@dataclass(frozen=True, eq=False)
class Call:
    """One call of a Deepwave propagator, as seen when it calls `setup_propagator`.

    A *channel* is the suffix that tells one kind of source or receiver from another, such as the
    "_z" of `source_amplitudes_z`. The scalar propagator has the one channel "".
    """

    name: str  # the propagator's name, such as "elastic" or "scalar_born"
    options: Mapping[str, Any]  # the propagator's local variables, which include its arguments
    given: Mapping[str, Any]  # the arguments of `setup_propagator`
    prepared: Prepared  # what `setup_propagator` returned

    @property
    def family(self) -> str:
        """The propagator's name without any "_born"."""
        return self.name.removesuffix("_born")

    @property
    def solver(self) -> Solver:
        return DEEPWAVE_SCALAR if self.family == "scalar" else DEEPWAVE

    @property
    def spacing(self) -> list[float]:
        return list(self.prepared.grid_spacing)

    @property
    def step(self) -> float:
        return abs(self.prepared.dt)

    @property
    def order(self) -> int:
        return self.prepared.accuracy

    @property
    def widths(self) -> list[int]:
        return list(self.prepared.pml_width)

    @cached_property
    def channels(self) -> tuple[list[str], list[str]]:
        """The suffixes of the source arguments and of the receiver arguments, in Deepwave's
        order."""
        axes = [f"_{axis}" for axis in "zyx"[-len(self.shape) :]]
        if self.family == "scalar":
            return [""], [""]
        if self.family == "acoustic_vti":
            return ([*axes, *STRESSES],) * 2
        known = defaults_of(self.family)
        rate = next(
            x for x in ("_volume_rate", "_pressure_rate", "_p") if f"source_amplitudes{x}" in known
        )
        if self.family in ("acoustic", "viscoacoustic"):
            return [rate, *axes], ["_p", *axes]
        return [*axes, rate], [*axes, "_p"]

    def directions(self, channels: list[str], places: Sequence[Any]) -> list[int | None]:
        """Return the direction of each tensor of locations in `places`, or None for an empty one.

        A direction is an axis, or a constant such as `PRESSURE`. `channels` has the suffix of each
        tensor's argument. A Born run has twice as many tensors, and so uses each suffix twice.
        """
        axes = {f"_{axis}": index for index, axis in enumerate("zyx"[-len(self.shape) :])}
        directions: list[int | None] = [
            (axes | STRESSES).get(channel, PRESSURE) if flat.numel() else None
            for channel, flat in zip(cycle(channels), places)
        ]
        # Deepwave represents a pressure by both stresses at the same locations.
        if directions[-2:] == list(STRESSES.values()) and places[-2].equal(places[-1]):
            directions[-2:] = PRESSURE, PRESSURE
        return directions

    @cached_property
    def _pads(self) -> Array:
        """The cells around the model, for the PML and the stencil's halo, as axes × 2 ends."""
        return np.add(self.widths, self.given["fd_pad"]).reshape(-1, 2)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape of the simulated part of the model, without the PML."""
        return tuple((self.prepared.models[0].shape[1:] - self._pads.sum(axis=1)).tolist())

    def nodes(self, flat: Any) -> Array:
        """Convert Deepwave's flat locations to model nodes, of shape shots × points × axes.

        An ignored location gives −1, and one in the PML gives the nearest node of the model.
        """
        flat, padded = as_array(flat), self.prepared.models[0].shape[1:]
        nodes = np.stack(np.unravel_index(np.maximum(flat, 0), padded), axis=-1) - self._pads[:, 0]
        return np.where(flat[..., None] < 0, -1, np.clip(nodes, 0, np.subtract(self.shape, 1)))

    @cached_property
    def amplitudes(self) -> list[Array]:
        """The amplitudes of each kind of source, as shots × sources × steps."""
        return [
            np.moveaxis(as_array(x), 0, -1) if x.numel() else np.empty((0, 0, 0))
            for x in self.prepared.source_amplitudes
        ]

    @property
    def steps(self) -> int:
        return self.prepared.steps

    @property
    def shots(self) -> int:
        return self.prepared.shots

    @property
    def pml_freq(self) -> float:
        return float(self.prepared.pml_freq)

    @property
    def max_vel(self) -> float:
        return float(self.prepared.max_vel)

    @cached_property
    def wavelets(self) -> Array:
        """The time functions of all sources of all shots, as sources × steps."""
        rows = [x.reshape(-1, self.steps) for x in self.amplitudes if x.size]
        return np.concatenate([np.empty((0, self.steps), np.float32), *rows])

    @property
    def wavefields(self) -> list[Any]:
        """The initial wavefields that the user has passed."""
        return [field for field in self.given["wavefields"] if field is not None]

    @cached_property
    def fingerprint(self) -> str:
        """A hash that identifies the call, and is the same when a checkpoint repeats it."""
        tensors = [*self.given["models"], *self.prepared.source_amplitudes, *self.wavefields]
        sums = [float(unwrapped(x).double().square().sum()) for x in tensors]
        places = [
            self.nodes(x)
            for x in (*self.prepared.source_locations, *self.prepared.receiver_locations)
        ]
        return digest(
            [
                self.name,
                self.shape,
                self.step,
                self.steps,
                np.array(sums, np.float32),
                *places,
            ]
        )

    def models(self, is_whole: bool = False) -> dict[str, Array]:
        """Return the material arrays by Deepwave's names, each as (1 or shots) × nodes.

        They cover the simulated part of the model, which `survey_pad` may have cut out. With
        `is_whole` they cover the user's whole model.
        """
        names = list(MODELS[self.family])
        if self.family == "elastic_vti" and len(self.shape) == 3:
            names.insert(-1, "c66")
        if is_whole:
            arrays = [as_array(x) for x in self.given["models"]]
            arrays = [x.reshape(-1, *x.shape[-len(self.shape) :]) for x in arrays]
        else:
            inside = slice(None), *map(slice, self._pads[:, 0], self._pads[:, 0] + self.shape)
            arrays = [as_array(x)[inside] for x in self.prepared.models]
        return dict(zip(names, arrays, strict=False))
