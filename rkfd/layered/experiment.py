"""All that an echo depends on, but for the layer."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from rkfd.layered.survey import Places, region
from rkfd.media.medium import Medium, scaled
from rkfd.media.model import NodeValues
from rkfd.physics.domain import Side
from rkfd.physics.in_time.scene import Scene
from rkfd.physics.in_time.wavelet import Wavelet

SPANNED, MANY = 0.6, 12  # a share of a side, and a count: such receivers hear it at every angle
SHADOW = 4.0  # the weight of the error behind a metal plate: measured, it was 3 to 5 times as large
# The same where the field has charges: for the potential, which peaks on the plate's edges, and for
# the dipole's own field. They are set on six surveys round a plate.
EDGES, SHORTED = 8.0, 0.5
# The weight of the echo that comes to receivers only by a detour; and that for light, whose
# contrasts are larger.
OTHER_ANGLES = {False: 0.3, True: 0.7}
LIKELY_DETOUR = 0.06  # the share of that which 24 random shots with few receivers did hear


@dataclass(frozen=True, eq=False)
class Experiment:
    scene: Scene
    wavelet: Wavelet
    source_power: int  # of the frequency, which a source's field has beside its wavelet
    sources: Places
    receivers: Places
    directions: tuple[int, ...]  # that a source may have; or none, for a scalar field's own
    reading: tuple[int, ...] = ()  # those that the receivers record together; or the whole field
    tilt: int = 0  # a further power of the frequency, in this experiment alone
    weight: float = 1.0  # of its error
    allowance: float = 1.0  # the part of that weight which guards a sharp fit against the twin
    is_real: bool = True  # or else its sources only stand for bumps in the model, or for a corner
    hears_past_ends: bool = False  # its region of receivers goes on past the side's open ends


def allowing(experiment: Experiment, factor: float) -> Experiment:
    return replace(
        experiment, weight=factor * experiment.weight, allowance=factor * experiment.allowance
    )


def other_edges(scene: Scene, side: Side, speeds: tuple[float, float]) -> list[Scene]:
    """Models whose side has the least of these speeds, the greatest, and half of each."""
    middle = scene.medium.at(
        tuple(count // 2 if a != side.axis else side.end for a, count in enumerate(scene.shape))
    )
    slow, fast = scene.equation.speeds(middle)
    least, greatest = speeds[0] / slow, max(speeds[1] / fast, speeds[0] / slow)
    axis = scene.along(side)[0]
    is_first = np.arange(scene.shape[axis]) < scene.shape[axis] / 2
    halves = np.expand_dims(
        np.where(is_first, least, greatest), [a for a in range(len(scene.shape)) if a != axis]
    )
    found = []
    for factor in (least, greatest, halves):
        arrays = {key: NodeValues(np.asarray(x)) for key, x in scaled(middle, factor).items()}
        found.append(_changed(scene, medium=Medium(scene.shape, arrays)))
    return found


def with_spread_currents(experiment: Experiment) -> Experiment:
    """Metal spreads a dipole's current, and rings at low frequencies. The potential of such a
    current is a scalar wave, which falls off far more slowly than a dipole's own field."""
    equation = replace(experiment.scene.equation, vector=None, has_charges=False)
    return replace(
        experiment,
        scene=_changed(experiment.scene, equation=equation),
        directions=(),
        reading=(),
        tilt=-1,
    )


def by_a_plate(experiments: list[Experiment], everywhere: Places) -> list[Experiment]:
    """A plate shorts much of a dipole's own field. Its currents lie all over it, and bring the
    receivers what it gathers from anywhere."""
    scenes = {x.scene: x for x in experiments}.values()
    anywhere = (replace(x, sources=everywhere, receivers=everywhere, weight=EDGES) for x in scenes)
    return [
        *map(with_spread_currents, anywhere),
        *(replace(x, weight=SHORTED) for x in experiments),
    ]


def at_every_angle(experiment: Experiment, side: Side, everywhere: Places) -> list[Experiment]:
    """A few receivers hear a side at a few angles. But a corner, or a scatterer, sends them its
    echo at other angles too, so a layer must not be poor at those."""
    along, (first, last) = experiment.scene.along(side), everywhere.nodes
    ends = np.array([experiment.receivers.first, experiment.receivers.last])
    is_dense = experiment.receivers.is_region or len(experiment.receivers.nodes) >= MANY
    if is_dense and np.all((ends[1] - ends[0])[along] >= SPANNED * (last - first)[along]):
        return []
    ends[:, along] = np.minimum(ends[0], first)[along], np.maximum(ends[1], last)[along]
    weight = experiment.weight * OTHER_ANGLES[bool(experiment.scene.equation.polarization)]
    allowance = experiment.allowance / LIKELY_DETOUR
    return [replace(experiment, receivers=region(*ends), weight=weight, allowance=allowance)]


def _changed(scene: Scene, **members: Any) -> Scene:
    return Scene(**{field.name: getattr(scene, field.name) for field in fields(Scene)} | members)
