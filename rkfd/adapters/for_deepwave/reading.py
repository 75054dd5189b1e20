"""Read a problem from the arguments of Deepwave's `setup_propagator`, and from what it returns."""

import inspect
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib import import_module
from itertools import cycle
from typing import Any

import numpy as np

from rkfd.adapters.drift import for_a_gradient
from rkfd.adapters.seen import CannotFit, Seen
from rkfd.adapters.wavelets import wavelet_of
from rkfd.arrays import Array
from rkfd.cpml.profile import Recursion, textbook
from rkfd.fitting.settings import Settings
from rkfd.layered.survey import LEVEL_STRESS, PRESSURE, UPRIGHT_STRESS, points
from rkfd.media.medium import Medium
from rkfd.media.model import NodeValues, axis_names
from rkfd.physics.domain import SIDES, Side
from rkfd.problems.stored import digest
from rkfd.problems.transient.pose import equation_for, pose
from rkfd.solvers.deepwave import DEEPWAVE, DEEPWAVE_SCALAR
from rkfd.solvers.solver import Solver

MODELS = {  # of each propagator, in the order that it passes them on
    "scalar": ("v",),
    "acoustic": ("v", "rho"),
    "viscoacoustic": ("v", "rho", "q"),
    "elastic": ("lamb", "mu", "buoyancy"),
    "acoustic_vti": ("c11", "c13", "c33", "buoyancy"),
    "elastic_vti": ("c11", "c13", "c33", "c55", "buoyancy"),
}
STRESSES = {"_sigma_h": LEVEL_STRESS, "_sigma_v": UPRIGHT_STRESS}
WEAK = 0.2  # of a shot's strongest source: the outer points of an interpolated one are weaker
MOST_WAVELETS = 256  # that are compared


def as_array(tensor: Any) -> Array:
    return tensor.detach().cpu().numpy()


@cache
def parameters_of(family: str) -> frozenset[str]:
    return frozenset(inspect.signature(getattr(import_module("deepwave"), family)).parameters)


@dataclass(frozen=True, eq=False)
class Call:
    name: str  # of the propagator
    options: Mapping[str, Any]  # its own arguments
    given: Mapping[str, Any]  # to `setup_propagator`
    prepared: tuple[Any, ...]  # by it

    @property
    def family(self) -> str:
        return self.name.removesuffix("_born")

    @property
    def solver(self) -> Solver:
        return DEEPWAVE_SCALAR if self.family == "scalar" else DEEPWAVE

    @property
    def spacing(self) -> list[float]:
        return list(self.prepared[5])

    @property
    def step(self) -> float:
        return abs(self.prepared[6])

    @property
    def order(self) -> int:
        return self.prepared[11]

    @property
    def widths(self) -> list[int]:
        return list(self.prepared[12])

    @cached_property
    def channels(self) -> tuple[list[str], list[str]]:
        """The ends of the names of the sources' and the receivers' arguments, in its order."""
        axes = [f"_{axis}" for axis in "zyx"[-len(self.shape) :]]
        if self.family == "scalar":
            return [""], [""]
        if self.family == "acoustic_vti":
            return ([*axes, *STRESSES],) * 2
        known = parameters_of(self.family)
        rate = next(
            x for x in ("_volume_rate", "_pressure_rate", "_p") if f"source_amplitudes{x}" in known
        )
        if self.family in ("acoustic", "viscoacoustic"):
            return [rate, *axes], ["_p", *axes]
        return [*axes, rate], [*axes, "_p"]

    def directions(self, channels: list[str], places: Sequence[Any]) -> list[int | None]:
        """Of each array of places, or None if it is empty. A Born run has the channels twice."""
        axes = {f"_{axis}": index for index, axis in enumerate("zyx"[-len(self.shape) :])}
        found: list[int | None] = [
            (axes | STRESSES).get(channel, PRESSURE) if flat.numel() else None
            for channel, flat in zip(cycle(channels), places)
        ]
        # Deepwave makes a pressure of both stresses.
        if found[-2:] == list(STRESSES.values()) and places[-2].equal(places[-1]):
            found[-2:] = PRESSURE, PRESSURE
        return found

    @cached_property
    def _pads(self) -> Array:
        return np.add(self.widths, self.given["fd_pad"]).reshape(-1, 2)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """Of the part of the model that the run takes."""
        return tuple((self.prepared[0][0].shape[1:] - self._pads.sum(axis=1)).tolist())

    def nodes(self, flat: Any) -> Array:
        """Shots × places × axes, on the model. A place that is left out has −1."""
        flat, padded = as_array(flat), self.prepared[0][0].shape[1:]
        nodes = np.stack(np.unravel_index(np.maximum(flat, 0), padded), axis=-1) - self._pads[:, 0]
        return np.where(flat[..., None] < 0, -1, np.clip(nodes, 0, np.subtract(self.shape, 1)))

    @cached_property
    def amplitudes(self) -> list[Array]:
        """Of each kind of source: shots × places × steps."""
        return [
            np.moveaxis(as_array(x), 0, -1) if x.numel() else np.empty((0, 0, 0))
            for x in self.prepared[1]
        ]

    @property
    def wavefields(self) -> list[Any]:
        return [field for field in self.given["wavefields"] if field is not None]

    @cached_property
    def fingerprint(self) -> str:
        """Equal when a checkpoint repeats the call."""
        tensors = [*self.given["models"], *self.prepared[1], *self.wavefields]
        sums = [float(x.detach().double().square().sum()) for x in tensors]
        places = [self.nodes(x) for x in (*self.prepared[3], *self.prepared[4])]
        return digest(
            [
                self.name,
                self.shape,
                self.step,
                self.prepared[7],
                np.array(sums, np.float32),
                *places,
            ]
        )

    def materials(self, shot: int = 0) -> dict[str, Array]:
        names = list(MODELS[self.family])
        if self.family == "elastic_vti" and len(self.shape) == 3:
            names.insert(-1, "c66")
        inside = tuple(
            slice(first, first + n) for first, n in zip(self._pads[:, 0], self.shape, strict=True)
        )
        models = zip(names, self.prepared[0], strict=False)
        return _materials(
            {name: np.array(as_array(x[min(shot, len(x) - 1)][inside])) for name, x in models}
        )


def read(call: Call, earlier: list[Array] | None = None) -> Seen:
    """`earlier` holds the amplitudes of the runs that this one continues."""
    if call.family not in MODELS:
        raise CannotFit(f"rkfd does not know the propagator {call.name}")
    flat = len(call.shape) == 1  # it is fitted as one periodic row
    arrays, cautions = call.materials(), []
    if flat:
        arrays.pop("shear_velocity", None)
    if "q" in arrays and call.options.get("q_freq"):
        arrays["q_frequency"] = np.array(float(call.options["q_freq"]))
    if not all(np.isfinite(part).all() for key, part in arrays.items() if key != "q"):
        raise CannotFit("its materials are not those of a stable medium")
    shape = (1, *call.shape) if flat else call.shape
    medium = Medium(shape, {key: NodeValues(x) for key, x in arrays.items()})
    if len(models := call.prepared[0][0]) > 1 and not bool((models == models[:1]).all()):
        cautions.append("the shots have models of their own, and the error is that of the first.")
    equation = equation_for(call.solver, medium.keys, len(shape))
    names = [side for axis in axis_names(len(shape)) for side in SIDES[axis]]
    widths, words = [0, 0] * flat + call.widths, ["periodic"] * 2 * flat + _boundary(call)
    # With no layer and no word, the staggered fields meet a rigid wall, and the scalar one is 0.
    bare = "free" if call.family == "scalar" else "rigid"
    kinds = {**equation.walls, "pml": equation.walls[bare], "periodic": "periodic"}
    walls = {
        x: "open" if n else kinds[word] for x, n, word in zip(names, widths, words, strict=True)
    }
    rows, sources, directions = _sources(call, earlier)
    receivers = np.concatenate(
        [call.nodes(x).reshape(-1, len(call.shape)) for x in call.prepared[4]]
    )
    sources, receivers = (
        np.pad(x[x[:, 0] >= 0], ((0, 0), (int(flat), 0))) for x in (sources, receivers)
    )
    problem = pose(
        call.solver,
        equation,
        medium,
        spacing=call.spacing * (1 + flat),
        step=call.step,
        source=wavelet_of(rows),
        settings=Settings(max(widths) or 1, None),
        walls=walls,
        order=call.order,
        margin=min(2, (min(n for n in shape if n > 1) - 1) // 2),
        sources=points(sources),
        receivers=points(receivers) if len(receivers) else None,
        is_running=True,
    )
    cells = {side.name: widths[names.index(side.name)] for side in problem.open_sides}
    problem = replace(problem, cells=cells)
    if not flat:
        is_usual = directions == (PRESSURE,) and not equation.vector
        readings = _readings(call, tuple(range(len(shape))) if equation.vector else (PRESSURE,))
        problem = replace(problem, directions=() if is_usual else directions, readings=readings)
    if call.name != call.family or any(x.requires_grad for x in call.given["models"]):
        problem = for_a_gradient(problem)

    def own(side: Side, n: int) -> Recursion:
        frequency, fastest = call.prepared[13:15]
        speed = fastest * call.step / problem.spacing[side.axis]
        return textbook(problem.layout, n, speed, 2 * math.pi * frequency * call.step).recursion

    whole = tuple(call.given["models"][0].shape[-len(call.shape) :]) == call.shape
    speeds = (
        None
        if whole
        else (float(call.given["min_nonzero_model_vel"]), float(call.given["max_model_vel"]))
    )
    return Seen(problem, own, not call.wavefields, tuple(cautions), speeds)


def _readings(call: Call, whole: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
    """Those of one unit go together: the velocity's components, and each stress. A group that is
    the `whole` field is left empty."""
    found = sorted(
        {x for x in call.directions(call.channels[1], call.prepared[4]) if x is not None}
    )
    groups = [*((x,) for x in found if x < 0), tuple(x for x in found if x >= 0)]
    readings = tuple(() if x == whole else x for x in groups if x)
    return readings if any(readings) else ()


def _boundary(call: Call) -> list[str]:
    words = call.options.get("boundary") or "pml"
    return [words] * len(call.widths) if isinstance(words, str) else list(words)


def _sources(call: Call, earlier: list[Array] | None) -> tuple[Array, Array, tuple[int, ...]]:
    """Their wavelets, their nodes, and their directions."""
    rows, nodes, used = [], [], set()
    directions = call.directions(call.channels[0], call.prepared[3])
    for index, (amplitudes, places) in enumerate(
        zip(call.amplitudes, call.prepared[3], strict=True)
    ):
        if earlier and earlier[index].shape[:2] == amplitudes.shape[:2]:
            amplitudes = np.concatenate([earlier[index], amplitudes], axis=-1)
        if not amplitudes.size:
            continue
        sizes, places = np.abs(amplitudes).max(axis=2), call.nodes(places)
        sizes *= places[..., 0] >= 0
        if (kept := sizes > WEAK * sizes.max(axis=1, keepdims=True)).any():
            rows.append(amplitudes[kept][:: 1 + kept.sum() // MOST_WAVELETS])
            nodes.append(places[kept])
            used.add(directions[index])
    if not rows:
        raise CannotFit("it has no source, so its frequencies are not known")
    longest = max(x.shape[1] for x in rows)
    rows = [np.pad(x, ((0, 0), (longest - x.shape[1], 0))) for x in rows]
    return (
        np.concatenate(rows),
        np.concatenate(nodes),
        tuple(sorted(x for x in used if x is not None)),
    )


def _materials(models: Mapping[str, Array]) -> dict[str, Array]:
    """By the config's keys."""
    if "v" in models:
        keys = {"v": "velocity", "rho": "density", "q": "q"}
        return {keys[name]: np.abs(part) for name, part in models.items()}
    buoyancy, shear = models["buoyancy"].astype(float), models.get("mu", models.get("c55"))
    upright = models["c33"] if "c33" in models else models["lamb"] + 2 * models["mu"]
    is_solid = (buoyancy > 0) & (upright > 0)
    with np.errstate(all="ignore"):
        found = {"density": 1 / buoyancy, "velocity": np.sqrt(upright * buoyancy)}
        found |= {} if shear is None else {"shear_velocity": np.sqrt(shear * buoyancy)}
        if "c33" in models:
            c11, c13, c33, c55 = (
                np.float64(x)
                for x in (models["c11"], models["c13"], upright, 0 if shear is None else shear)
            )
            found["epsilon"] = (c11 - c33) / (2 * c33)
            found["delta"] = ((c13 + c55) ** 2 - (c33 - c55) ** 2) / (2 * c33 * (c33 - c55))
    return {key: np.where(is_solid, part, 0) for key, part in found.items()}
