"""The waves that a rough model scatters along a side, which no twin has.

Far sources reach a side at steep angles only, and a layer that is fitted for them alone is poor for
waves that graze it or die out across it. But every bump by the side sends out just those.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rkfd.echo.experiment import Experiment, allowing
from rkfd.echo.sources import nearest_source
from rkfd.echo.survey import Places, region
from rkfd.physics.domain import Side
from rkfd.physics.in_time.scene import Scene

ROWS, COLUMNS = 96, 96  # that are looked at
FADINGS = 12.0, 48.0  # depths at which a row counts 1/e: for waves that die out, and that graze
# A source by the side stands for the bumps, with this weight for each unit of roughness. With it,
# single shots on Marmousi and in random media err by up to twice the prediction, and not 160 times.
SCATTERING = 2.0
FOCUSING, MOST_FOCUSED = 6.0, 1.5  # the same for the bumps that focus an echo on the receivers
FAINT = 0.03  # of the roughness: a row with less counts as flat
SMOOTH = 1e-3  # a smaller weight changes no layer


def with_bumps(
    experiments: list[Experiment], side: Side, everywhere: Places, directions: tuple[int, ...]
) -> list[Experiment]:
    """And one more, unless one of these has sources all along those bumps already."""
    own, scene = experiments[0], experiments[0].scene
    size, depth = roughness(scene, side)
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
    where: list[Any] = [np.linspace(0, n - 1, min(n, COLUMNS)).astype(int) for n in scene.shape]
    depths = np.arange(min(ROWS, scene.shape[side.axis]))
    where[side.axis] = -1 - depths if side.end else depths
    materials, equation = scene.medium.at(np.ix_(*where)), scene.equation
    slow, fast = equation.speeds(materials)
    marks = np.log(
        np.add([slow, fast * (equation.vector or equation.scalar)(materials).mass], 1e-300)
    )
    marks = np.moveaxis(marks, side.axis + 1, 1).reshape(2, len(depths), -1)
    marks = marks - marks[:, :1]
    squares = np.minimum((marks - np.median(marks, axis=2, keepdims=True)) ** 2, 1).mean(axis=2)
    means = [np.average(squares, axis=1, weights=np.exp(-depths / x)) for x in FADINGS]
    size = math.sqrt(np.max(means))
    return size, int(np.argmax(squares.max(axis=0) >= (FAINT * size) ** 2))
