"""The waves that a rough model scatters along a side, which no twin has.

Far sources reach a side at steep angles only, and a layer that is fitted for them alone is poor for
waves that graze it or die out across it. But every bump by the side sends out just those. And a
guide that bends brings the side its own mode, however far from it the sources are.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rkfd.arrays import Array
from rkfd.layered.depth import METAL
from rkfd.layered.experiment import Experiment, allowing
from rkfd.layered.sources import nearest_source
from rkfd.layered.survey import Places, region
from rkfd.physics.domain import Side
from rkfd.physics.in_time.scene import Scene

ROWS, COLUMNS = 96, 96  # that are looked at
FADINGS = 12.0, 48.0  # depths at which a row counts 1/e: for waves that die out, and that graze
# A source by the side stands for the bumps, with this weight for each unit of roughness. With it,
# single shots on Marmousi and in random media err by up to twice the prediction, and not 160 times.
SCATTERING = 2.0
FOCUSING, MOST_FOCUSED = 6.0, 1.5  # the same for the bumps that focus an echo on the receivers
FAINT = 0.03  # of the roughness: a row with less counts as flat
GUIDING = 0.2  # in log speed: the mode of a guide with less contrast is much like a plain wave
STRAIGHT = 20  # rows from the side: a slow spot that ends sooner is a bump, and no guide
SMOOTH = 1e-3  # a smaller weight changes no layer


def with_bumps(
    experiments: list[Experiment], side: Side, everywhere: Places, directions: tuple[int, ...]
) -> list[Experiment]:
    """And one more, unless one of these has sources all along those bumps already."""
    own, scene = experiments[0], experiments[0].scene
    size, depth = roughness(scene, side)
    if (fed := _fed_guide(own, side) / SCATTERING) > size:
        size, depth = fed, 0
    row = everywhere.nodes.copy()
    node = scene.shape[side.axis] - 1 - depth if side.end else depth
    row[:, side.axis] = np.clip(node, *row[:, side.axis])
    if any(x.sources.covers(region(*row)) for x in experiments):
        return experiments
    cells = min(nearest_source(x, side) for x in experiments) - FADINGS[0]
    delay = cells * scene.spacing[side.axis] / scene.step / scene.model_speeds[1]
    reached = float(own.wavelet.share_before(np.array(own.wavelet.steps - max(delay, 0))))
    if (weight := SCATTERING * size * math.sqrt(reached)) < SMOOTH:
        return experiments
    ends = np.concatenate([x.receivers.nodes for x in experiments])
    bumps = replace(
        own,
        sources=region(*row),
        receivers=region(ends.min(axis=0), ends.max(axis=0)) if experiments[1:] else own.receivers,
        directions=directions,
        weight=weight,
        allowance=1.0,
        is_real=False,
    )
    gain = min(1 + FOCUSING * size, MOST_FOCUSED)
    return [*(allowing(x, gain) for x in experiments), bumps]


def roughness(scene: Scene, side: Side) -> tuple[float, int]:
    """The root mean square of what the twin leaves out, in log speed or log impedance; and the
    depth of the first row that has any of it."""
    depths = np.arange(min(ROWS, scene.shape[side.axis]))
    squares = _left_out(scene, side, depths).mean(axis=2)
    means = [np.average(squares, axis=1, weights=np.exp(-depths / x)) for x in FADINGS]
    size = math.sqrt(np.max(means))
    return size, int(np.argmax(squares.max(axis=0) >= (FAINT * size) ** 2))


def _fed_guide(experiment: Experiment, side: Side) -> float:
    """The share of the field that may pass through a guide which crosses the side, if the twin has
    no source in it or no receiver."""
    scene, along = experiment.scene, experiment.scene.along(side)
    slow = scene.equation.speeds(scene.medium.at(side.face))[0]
    slow = np.where(slow > slow.max() / METAL, slow, slow.max())
    survey = experiment.sources, experiment.receivers
    fed = [max(slow[tuple(x.index[axis] for axis in along)].min() for x in survey)]
    for index, axis in enumerate(along):  # what runs out of an open end is not guided
        fed += [slow.take(x.end, index) for x in scene.sides_of(axis) if x in scene.open_sides]
    if (contrast := math.log(min(map(np.min, fed)) / slow.min())) < SMOOTH:
        return 0.0
    count, core = scene.shape[side.axis], np.unravel_index(np.argmin(slow), slow.shape)
    near = _left_out(scene, side, np.arange(min(count, STRAIGHT)), core)[0]
    if near[:, 0].max() > (contrast / 2) ** 2:
        return 0.0
    squares = _left_out(scene, side, _spread(count), core)[0]
    share = SCATTERING * math.sqrt(max(squares[:, 0].mean(), squares.mean())) / min(contrast, 1)
    return min(contrast / GUIDING, 1) * min(share, 1)


def _spread(count: int) -> Array:
    return np.linspace(0, count - 1, min(count, COLUMNS)).astype(int)


def _left_out(scene: Scene, side: Side, depths: Array, first: tuple[Any, ...] = ()) -> Array:
    """Squared: the two logarithms × depths × columns, which start with that through `first`."""
    where: list[Any] = list(map(_spread, scene.shape))
    for axis, node in zip(scene.along(side), first, strict=False):
        where[axis] = np.append(node, where[axis])
    where[side.axis] = -1 - depths if side.end else depths
    materials, equation = scene.medium.at(np.ix_(*where)), scene.equation
    slow, fast = equation.speeds(materials)
    marks = np.log(
        np.add([slow, fast * (equation.vector or equation.scalar)(materials).mass], 1e-300)
    )
    marks = np.moveaxis(marks, side.axis + 1, 1).reshape(2, len(depths), -1)
    marks = marks - marks[:, :1]
    return np.minimum((marks - np.median(marks, axis=2, keepdims=True)) ** 2, 1)
