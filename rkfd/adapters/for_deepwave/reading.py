"""Turn a call of a Deepwave propagator into the time-domain problem that rkfd fits."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import import_module

import numpy as np

from rkfd.adapters.for_deepwave.call import MODELS, Call
from rkfd.adapters.for_deepwave.sources import source_of
from rkfd.adapters.for_deepwave.support import check_options
from rkfd.adapters.likeness import DRIFT, MOST_MODELS, drift, speed_range
from rkfd.adapters.reading import CannotFit, RunReading
from rkfd.adapters.rounding import dipole_noise
from rkfd.arrays import Array
from rkfd.cpml.profile import Recursion, textbook
from rkfd.fitting.settings import Settings
from rkfd.layered.survey import PRESSURE, Places, points
from rkfd.media.medium import Medium
from rkfd.media.model import NodeValues, axis_names
from rkfd.physics.domain import SIDES, Side
from rkfd.problems.transient.pose import MARGIN, equation_for, pose
from rkfd.problems.transient.problem import Transient


def read(call: Call, wavelets: Array) -> RunReading:
    """Describe a call as a problem to fit, or raise `CannotFit` if it is not supported.

    `wavelets` is sources × steps, and starts with the steps of any runs that the call continues.
    """
    if call.family not in MODELS:
        raise CannotFit(f"rkfd does not know the propagator {call.name}")
    if not any(call.widths):
        raise CannotFit("it has no PML")
    check_options(call.name, call.options)
    problem = _problem(call, wavelets)
    whole = None
    if tuple(call.given["models"][0].shape[-len(call.shape) :]) != call.shape:
        # Each shot takes another part of the model, and all of them are to have the same PMLs.
        media = _media(call, is_whole=True)
        whole = replace(problem, medium=media[0], sources=None, receivers=None, other_media=())
        whole = replace(whole, speeds=speed_range(replace(whole, other_media=tuple(media))))

    def default_pml(side: Side, n: int) -> Recursion:
        speed = call.max_vel * call.step / problem.spacing[side.axis]
        return textbook(problem.layout, n, speed, 2 * math.pi * call.pml_freq * call.step).recursion

    # A callback is shown the cells of the PML, so they must be as many as it expects.
    has_callback = call.options.get("forward_callback") or call.options.get("backward_callback")
    return RunReading(
        problem, default_pml, not has_callback, rounding=_rounding(call, problem), whole=whole
    )


def _rounding(call: Call, problem: Transient) -> float:
    """Estimate the relative error that floating-point rounding adds to the run's data.

    The errors of the steps add up like a random walk. The scalar scheme is of second order in time,
    and keeps the velocity as a difference of two fields, which makes them about 1/(ω·dt) times as
    large.
    """
    epsilon = import_module("torch").finfo(call.prepared.models[0].dtype).eps
    walk = epsilon / 4 * problem.source.steps**0.5
    if call.family == "scalar":
        return walk * max(1, 0.5 / problem.source.peak)
    # A force in a fluid is a dipole. In a solid, shear waves carry its near field away.
    has_dipoles = call.family == "acoustic" and any(x >= 0 for x in problem.directions)
    return max(walk, dipole_noise(problem, epsilon)) if has_dipoles else walk


def _problem(call: Call, wavelets: Array) -> Transient:
    """Build the time-domain problem of a call. `wavelets` is sources × steps."""
    is_line, media = len(call.shape) == 1, _media(call)  # 1-D is fitted as one periodic row
    shape = media[0].shape
    equation = equation_for(call.solver, media[0].keys, len(shape))
    names = [side for axis in axis_names(len(shape)) for side in SIDES[axis]]
    widths = dict(zip(names[-len(call.widths) :], call.widths, strict=True))
    boundaries = dict(zip(widths, _boundary(call), strict=True))
    # On a "pml" side of width 0, the staggered fields meet a rigid wall, and the scalar one is 0.
    bare_wall = "free" if call.family == "scalar" else "rigid"
    kinds = {**equation.walls, "pml": equation.walls[bare_wall], "periodic": "periodic"}
    for unknown in set(boundaries.values()) - set(kinds):
        raise CannotFit(f"rkfd does not know the boundary `{unknown}`")
    walls = {x: "open" if widths.get(x) else kinds[boundaries.get(x, "periodic")] for x in names}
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
        receivers=_places([call.nodes(x) for x in call.prepared.receiver_locations]),
        is_running=True,
    )
    problem = replace(problem, cells={side.name: widths[side.name] for side in problem.open_sides})
    if not is_line:
        is_usual = directions == (PRESSURE,) and not equation.vector
        readings = _readings(call, tuple(range(len(shape))) if equation.vector else (PRESSURE,))
        problem = replace(problem, directions=() if is_usual else directions, readings=readings)
    return _for_all_shots(problem, media)


def _is_inferred(call: Call) -> bool:
    """Return whether Deepwave has inferred `pml_freq` from a wavelet, as the user gave none."""
    return "Inferred" in type(call.given["pml_freq"]).__name__


def _media(call: Call, is_whole: bool = False) -> list[Medium]:
    """Return the call's media: one for each shot, or just one if all shots share it.

    With `is_whole` they cover the user's whole model, and not only the simulated part.
    """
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
    """Return the problem extended so that its PMLs are fitted for every shot's medium.

    It gets those of the `media` that differ noticeably from each other. If there are more than
    `MOST_MODELS` of them, it gets the range of their speeds instead.
    """
    scenes, frequency = [problem.with_medium(media[0])], problem.source.peak / problem.step
    for scene in map(problem.with_medium, media[1:]):
        if all(drift(known, scene, frequency) > DRIFT for known in scenes):
            scenes.append(scene)
        if len(scenes) > MOST_MODELS:
            return replace(problem, speeds=speed_range(replace(problem, other_media=tuple(media))))
    return replace(problem, other_media=tuple(scene.medium for scene in scenes[1:]))


def _places(nodes: Sequence[Array]) -> Places | None:
    """Merge arrays of nodes (… × axes) into one list of points, or return None if it is empty.

    Nodes of −1, which Deepwave ignores, are dropped. A 1-D node gets the row index 0.
    """
    rows = [x.reshape(-1, x.shape[-1]) for x in nodes if x.size]
    kept = [x[x[:, 0] >= 0] for x in rows]
    if not any(map(len, kept)):
        return None
    return points(np.pad(np.concatenate(kept), ((0, 0), (max(2 - kept[0].shape[1], 0), 0))))


def _readings(call: Call, whole: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
    """Group the components that the receivers record by their unit, for `Transient.readings`.

    The velocity's components form one group, and the pressure and each stress form one each. A
    group that equals `whole`, the directions of the whole field, is written as (). If that is the
    only group, the result is ().
    """
    recorded = sorted(
        {
            x
            for x in call.directions(call.channels[1], call.prepared.receiver_locations)
            if x is not None
        }
    )
    groups = [*((x,) for x in recorded if x < 0), tuple(x for x in recorded if x >= 0)]
    readings = tuple(() if x == whole else x for x in groups if x)
    return readings if any(readings) else ()


def _boundary(call: Call) -> list[str]:
    """Return Deepwave's `boundary` option as one word for each side, such as "pml" or "free"."""
    words = call.options.get("boundary") or "pml"
    return [words] * len(call.widths) if isinstance(words, str) else list(words)


def _sources(call: Call) -> tuple[list[Array], tuple[int, ...]]:
    """Return the nodes of each kind of source in use, and the distinct directions among them."""
    directions = call.directions(call.channels[0], call.prepared.source_locations)
    used = [
        (flat, x)
        for flat, x in zip(call.prepared.source_locations, directions, strict=True)
        if x is not None
    ]
    return [call.nodes(flat) for flat, _ in used], tuple(sorted({x for _, x in used}))


def _materials(models: Mapping[str, Array]) -> dict[str, Array]:
    """Convert Deepwave's material arrays to rkfd's, such as "velocity" and "density".

    Stiffnesses become speeds, and for VTI also Thomsen's ε and δ. All of those are 0 in a vacuum.
    """
    if "v" in models:
        keys = {"v": "velocity", "rho": "density", "q": "q"}
        return {keys[name]: np.abs(part) for name, part in models.items()}
    buoyancy, shear = models["buoyancy"].astype(float), models.get("mu", models.get("c55"))
    p_modulus = models["c33"] if "c33" in models else models["lamb"] + 2 * models["mu"]
    is_matter = (buoyancy > 0) & (p_modulus > 0)
    with np.errstate(all="ignore"):
        materials = {"density": 1 / buoyancy, "velocity": np.sqrt(p_modulus * buoyancy)}
        if shear is not None:
            materials["shear_velocity"] = np.sqrt(shear * buoyancy)
        if "c33" in models:
            c11, c13, c33, c55 = (
                np.float64(x)
                for x in (models["c11"], models["c13"], p_modulus, 0 if shear is None else shear)
            )
            materials["epsilon"] = (c11 - c33) / (2 * c33)
            materials["delta"] = ((c13 + c55) ** 2 - (c33 - c55) ** 2) / (2 * c33 * (c33 - c55))
    return {key: np.where(is_matter, part, 0) for key, part in materials.items()}
