"""Read a problem from the arguments of Deepwave's `setup_propagator`, and from what it returns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from itertools import cycle
from typing import Any

import numpy as np

from rkfd.adapters.for_deepwave.sources import source_of
from rkfd.adapters.for_deepwave.support import check_options, defaults_of
from rkfd.adapters.for_deepwave.tensors import as_array as as_array
from rkfd.adapters.for_deepwave.tensors import unwrapped
from rkfd.adapters.likeness import DRIFT, MOST_MODELS, drift, speed_range
from rkfd.adapters.seen import CannotFit, Seen
from rkfd.arrays import Array
from rkfd.cpml.profile import Recursion, textbook
from rkfd.fitting.settings import Settings
from rkfd.layered.survey import LEVEL_STRESS, PRESSURE, UPRIGHT_STRESS, Places, points
from rkfd.media.medium import Medium
from rkfd.media.model import NodeValues, axis_names
from rkfd.physics.domain import SIDES, Side
from rkfd.problems.stored import digest
from rkfd.problems.transient.pose import MARGIN, equation_for, pose
from rkfd.problems.transient.problem import Transient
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
        known = defaults_of(self.family)
        rate = next(
            x for x in ("_volume_rate", "_pressure_rate", "_p") if f"source_amplitudes{x}" in known
        )
        if self.family in ("acoustic", "viscoacoustic"):
            return [rate, *axes], ["_p", *axes]
        return [*axes, rate], [*axes, "_p"]

    def directions(self, channels: list[str], places: Sequence[Any]) -> list[int | None]:
        """Of each array of places, or None if it is empty. A Born run has the channels twice."""
        axes = {f"_{axis}": index for index, axis in enumerate("zyx"[-len(self.shape) :])}
        directions: list[int | None] = [
            (axes | STRESSES).get(channel, PRESSURE) if flat.numel() else None
            for channel, flat in zip(cycle(channels), places)
        ]
        # Deepwave makes a pressure of both stresses.
        if directions[-2:] == list(STRESSES.values()) and places[-2].equal(places[-1]):
            directions[-2:] = PRESSURE, PRESSURE
        return directions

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
    def steps(self) -> int:
        return self.prepared[7]

    @property
    def shots(self) -> int:
        return self.prepared[8]

    @property
    def pml_freq(self) -> float:
        return float(self.prepared[13])

    @property
    def max_vel(self) -> float:
        return float(self.prepared[14])

    @cached_property
    def wavelets(self) -> Array:
        """Of every source of every shot: sources × steps."""
        rows = [x.reshape(-1, self.steps) for x in self.amplitudes if x.size]
        return np.concatenate([np.empty((0, self.steps), np.float32), *rows])

    @property
    def wavefields(self) -> list[Any]:
        return [field for field in self.given["wavefields"] if field is not None]

    @cached_property
    def fingerprint(self) -> str:
        """Equal when a checkpoint repeats the call."""
        tensors = [*self.given["models"], *self.prepared[1], *self.wavefields]
        sums = [float(unwrapped(x).double().square().sum()) for x in tensors]
        places = [self.nodes(x) for x in (*self.prepared[3], *self.prepared[4])]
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
        """By name, as (one or shots) × the nodes that the run takes, or × those of the whole."""
        names = list(MODELS[self.family])
        if self.family == "elastic_vti" and len(self.shape) == 3:
            names.insert(-1, "c66")
        if is_whole:
            arrays = [as_array(x) for x in self.given["models"]]
            arrays = [x.reshape(-1, *x.shape[-len(self.shape) :]) for x in arrays]
        else:
            inside = slice(None), *map(slice, self._pads[:, 0], self._pads[:, 0] + self.shape)
            arrays = [as_array(x)[inside] for x in self.prepared[0]]
        return dict(zip(names, arrays, strict=False))


def read(call: Call, wavelets: Array) -> Seen:
    """`wavelets` holds those of the call's sources, after those of the runs that it continues."""
    if call.family not in MODELS:
        raise CannotFit(f"rkfd does not know the propagator {call.name}")
    if not any(call.widths):
        raise CannotFit("it has no PML")
    check_options(call.name, call.options)
    problem = _problem(call, wavelets)
    whole = None
    if tuple(call.given["models"][0].shape[-len(call.shape) :]) != call.shape:
        # Each shot takes another part of the model, and all of them are to have the same layers.
        media = _media(call, is_whole=True)
        whole = replace(problem, medium=media[0], sources=None, receivers=None, other_media=())
        whole = replace(whole, speeds=speed_range(replace(whole, other_media=tuple(media))))

    def own(side: Side, n: int) -> Recursion:
        speed = call.max_vel * call.step / problem.spacing[side.axis]
        return textbook(problem.layout, n, speed, 2 * math.pi * call.pml_freq * call.step).recursion

    # A callback is shown the cells of the PML, so they must be as many as it expects.
    has_callback = call.options.get("forward_callback") or call.options.get("backward_callback")
    return Seen(problem, own, not has_callback, rounding=_rounding(call, problem), whole=whole)


def _rounding(call: Call, problem: Transient) -> float:
    """The rounding errors of the steps add up like a random walk. A scheme of second order in time
    keeps the velocity as a difference of two fields, which makes them about 1/ω times as large."""
    walk = (
        import_module("torch").finfo(call.prepared[0][0].dtype).eps / 4 * problem.source.steps**0.5
    )
    return walk * max(1, 0.5 / problem.source.peak) if call.family == "scalar" else walk


def _problem(call: Call, wavelets: Array) -> Transient:
    is_line, media = len(call.shape) == 1, _media(call)  # a line is fitted as one periodic row
    shape = media[0].shape
    equation = equation_for(call.solver, media[0].keys, len(shape))
    names = [side for axis in axis_names(len(shape)) for side in SIDES[axis]]
    widths = dict(zip(names[-len(call.widths) :], call.widths, strict=True))
    words = dict(zip(widths, _boundary(call), strict=True))
    # With no PML and no word, the staggered fields meet a rigid wall, and the scalar one is 0.
    bare = "free" if call.family == "scalar" else "rigid"
    kinds = {**equation.walls, "pml": equation.walls[bare], "periodic": "periodic"}
    for word in set(words.values()) - set(kinds):
        raise CannotFit(f"rkfd does not know the boundary `{word}`")
    walls = {x: "open" if widths.get(x) else kinds[words.get(x, "periodic")] for x in names}
    sources, directions = _sources(call)
    has_frequency = call.given["pml_freq"] is not None and not _is_inferred(call)
    peak = 2 * math.pi * call.pml_freq * call.step
    problem = pose(
        call.solver,
        equation,
        media[0],
        spacing=call.spacing * (2 if is_line else 1),
        step=call.step,
        source=source_of(wavelets, peak if has_frequency else None),
        settings=Settings(max(call.widths) or 1, None),
        walls=walls,
        order=call.order,
        margin=min(MARGIN, (min(n for n in shape if n > 1) - 1) // 2),
        sources=_places(sources),
        receivers=_places([call.nodes(x) for x in call.prepared[4]]),
        is_running=True,
    )
    problem = replace(problem, cells={side.name: widths[side.name] for side in problem.open_sides})
    if not is_line:
        is_usual = directions == (PRESSURE,) and not equation.vector
        readings = _readings(call, tuple(range(len(shape))) if equation.vector else (PRESSURE,))
        problem = replace(problem, directions=() if is_usual else directions, readings=readings)
    return _for_all_shots(problem, media)


def _is_inferred(call: Call) -> bool:
    """Whether `pml_freq` is Deepwave's own guess from the first segment's wavelet."""
    return "Inferred" in type(call.given["pml_freq"]).__name__


def _media(call: Call, is_whole: bool = False) -> list[Medium]:
    """One for all shots, or one for each."""
    models, media = call.models(is_whole), []
    differ = any(np.any(model != model[:1]) for model in models.values() if len(model) > 1)
    for shot in range(call.shots if differ else 1):
        arrays = _materials({name: x[min(shot, len(x) - 1)] for name, x in models.items()})
        if not all(np.isfinite(part).all() for key, part in arrays.items() if key != "q"):
            raise CannotFit("its materials are not those of a stable medium")
        shape = np.atleast_2d(arrays["velocity"]).shape
        if len(call.shape) == 1:
            arrays.pop("shear_velocity", None)
        if "q" in arrays:
            arrays["q_frequency"] = np.array(float(call.options.get("q_freq") or call.pml_freq))
        media.append(Medium(shape, {key: NodeValues(x) for key, x in arrays.items()}))
    return media


def _for_all_shots(problem: Transient, media: Sequence[Medium]) -> Transient:
    """With the few of these models that all are like, or else with the range of their speeds."""
    scenes, frequency = [problem.with_medium(media[0])], problem.source.peak / problem.step
    for scene in map(problem.with_medium, media[1:]):
        if all(drift(known, scene, frequency) > DRIFT for known in scenes):
            scenes.append(scene)
        if len(scenes) > MOST_MODELS:
            return replace(problem, speeds=speed_range(replace(problem, other_media=tuple(media))))
    return replace(problem, other_media=tuple(scene.medium for scene in scenes[1:]))


def _places(nodes: Sequence[Array]) -> Places | None:
    """From arrays of … × axes, in which a place that is left out has −1."""
    rows = [x.reshape(-1, x.shape[-1]) for x in nodes if x.size]
    kept = [x[x[:, 0] >= 0] for x in rows]
    if not any(map(len, kept)):
        return None
    return points(np.pad(np.concatenate(kept), ((0, 0), (max(2 - kept[0].shape[1], 0), 0))))


def _readings(call: Call, whole: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
    """Those of one unit go together: the velocity's components, and each stress. A group that is
    the `whole` field is left empty."""
    recorded = sorted(
        {x for x in call.directions(call.channels[1], call.prepared[4]) if x is not None}
    )
    groups = [*((x,) for x in recorded if x < 0), tuple(x for x in recorded if x >= 0)]
    readings = tuple(() if x == whole else x for x in groups if x)
    return readings if any(readings) else ()


def _boundary(call: Call) -> list[str]:
    words = call.options.get("boundary") or "pml"
    return [words] * len(call.widths) if isinstance(words, str) else list(words)


def _sources(call: Call) -> tuple[list[Array], tuple[int, ...]]:
    """The nodes of each kind of source that the call has, and their directions."""
    directions = call.directions(call.channels[0], call.prepared[3])
    used = [
        (flat, x) for flat, x in zip(call.prepared[3], directions, strict=True) if x is not None
    ]
    return [call.nodes(flat) for flat, _ in used], tuple(sorted({x for _, x in used}))


def _materials(models: Mapping[str, Array]) -> dict[str, Array]:
    """By the config's keys."""
    if "v" in models:
        keys = {"v": "velocity", "rho": "density", "q": "q"}
        return {keys[name]: np.abs(part) for name, part in models.items()}
    buoyancy, shear = models["buoyancy"].astype(float), models.get("mu", models.get("c55"))
    upright = models["c33"] if "c33" in models else models["lamb"] + 2 * models["mu"]
    is_solid = (buoyancy > 0) & (upright > 0)
    with np.errstate(all="ignore"):
        materials = {"density": 1 / buoyancy, "velocity": np.sqrt(upright * buoyancy)}
        materials |= {} if shear is None else {"shear_velocity": np.sqrt(shear * buoyancy)}
        if "c33" in models:
            c11, c13, c33, c55 = (
                np.float64(x)
                for x in (models["c11"], models["c13"], upright, 0 if shear is None else shear)
            )
            materials["epsilon"] = (c11 - c33) / (2 * c33)
            materials["delta"] = ((c13 + c55) ** 2 - (c33 - c55) ** 2) / (2 * c33 * (c33 - c55))
    return {key: np.where(is_solid, part, 0) for key, part in materials.items()}
