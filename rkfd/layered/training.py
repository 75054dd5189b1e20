"""What a side's PML is trained on: the reflection of one random source along the side.

This is the practice of Druskin, Güttel and Knizhnerman (2022), who train RKFIT on one random vector
and test it on another. The objective does not depend on where a run's sources and receivers are, so
the error that is then predicted for those is a fair test.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.misfit import Objective
from rkfd.cpml.profile import Layout
from rkfd.cpml.reflection import FAR, Waves
from rkfd.layered.face import SideReceivers, line_modes
from rkfd.layered.frequencies import frequencies
from rkfd.layered.line import EXPLOSION, NORMAL, SideLine
from rkfd.layered.model import LayeredModel
from rkfd.layered.response import Norms, Response, laplace_variables
from rkfd.layered.shifts import side_shifts
from rkfd.layered.sources import Gather, SideSurvey, source_depths, with_corner_nodes

ROWS = 48  # only this many rows from the side affect the training
FREQUENCIES = 28
# This is added to the training vector at the ends of the side, and in a guide.
EXTRA_AMPLITUDE = 0.5
SHADOW = 0.01  # a gather counts as recording at least this fraction of the mean squared field

Block = tuple[Array, Array, Array, int, int]  # ω, γ², Gram matrices; source's and receivers' depths


def training_objective(models: Sequence[LayeredModel], layout: Layout, margin: int) -> Objective:
    """Return the objective for one side: the RMS relative reflection error over these models.

    The source is a random vector along the side, at a few depths from `margin` cells inwards. The
    error is averaged over several sets of receivers: the whole model with its corners, the row
    nearest to the side, the first column, the last column, and the column in any waveguide. Surveys
    usually have their receivers there.
    """
    cases = [
        (model, axis, direction)
        for model in models
        for axis in model.axes
        for direction in _source_directions(model)
    ]
    # The reflection is smooth in the frequency, so each of several cases can have fewer of them.
    count = round(FREQUENCIES * max(8 - len(cases), 4) / 7)
    blocks = []
    for index, (model, axis, direction) in enumerate(cases):
        marks = frequencies(model, count + index % 4, _sharpest_interface(model))
        omega, (energy,) = marks[1::2], model.band.shares_between(marks[::2], model.source_power)
        nearest = min(margin, model.body.depth) if model.body else margin
        conversion = None if layout.is_compact else model.conversion_depth(nearest)
        norms = _norms(model, axis, direction, omega, nearest, conversion)
        blocks += _blocks(norms, omega, energy, len(cases), layout, nearest, conversion)
    return _objective(blocks, layout, models[0].band.damping)


def _source_directions(model: LayeredModel) -> tuple[int, ...]:
    """Return the training's source types: a tangential and a normal force, or an explosion."""
    equation = model.scene.equation
    return (0, NORMAL) if equation.vector and equation.has_forces else (EXPLOSION,)


def _sharpest_interface(model: LayeredModel) -> list[tuple[int, ...]]:
    """Return the two nodes at the side's largest speed contrast. In 3-D the list is empty."""
    if model.is_plane or len(model.slow) < 2:
        return []
    node = int(np.argmax(np.abs(np.diff(np.log(model.slow)))))
    return [(node,), (node + 1,)]


def training_vector(count: int, marked: Sequence[int]) -> Array:
    """Return `count` seeded random signs of unit 2-norm, enlarged at the `marked` indices."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], count)
    return signs * (1 / math.sqrt(count) + EXTRA_AMPLITUDE * np.isin(np.arange(count), marked))


def _emphasised_nodes(slowness: Array) -> list[int]:
    """Return the indices of a line's two ends, and of the core of any waveguide between them.

    A source at an end sends waves along the whole side at grazing incidence.
    """
    slowest = np.flatnonzero(slowness == slowness.max())
    is_guide = slowness.max() > slowness[[0, -1]].max()
    return [0, len(slowness) - 1, *([int(slowest[len(slowest) // 2])] if is_guide else [])]


def _source_nodes(model: LayeredModel, line: SideLine, margin: int) -> Array:
    """Return a mask of the line's nodes that may hold a training source.

    They keep `margin` cells from the open ends. Vacuum and mirrors are left out, unless no node
    would remain.
    """
    equation, count = line.equation, line.count - sum(line.padding)
    before, after = (min(margin, (count - 1) // 2) * (wall == "open") for wall in line.walls)
    is_inside = (before <= np.arange(count)) & (np.arange(count) < count - after)
    is_carried = model.carries(equation.speeds(line.unpadded)[0] / line.unit_speed)
    # A force along the line lies halfway to the next node, which must carry waves too.
    is_carried &= np.append(is_carried[1:], True)
    is_used = is_inside & is_carried & model.has_matter(line.unpadded)
    return is_used if is_used.any() else is_inside


def _norms(
    model: LayeredModel,
    axis: int,
    direction: int,
    omega: Array,
    margin: int,
    conversion: int | None,
) -> list[Norms]:
    """Return the norms of the training source's field, for each set of receivers.

    The source lies along the scene's `axis` and has this direction code. `margin` is the least
    distance of the source and the receivers from a PML, and `conversion` is the model's
    `conversion_depth`.
    """
    # The order of the stencil along the side hardly changes which waves there are.
    line, rows = replace(model.line(axis), order=2), model.compartment(0)[1] + 1
    nodes = np.flatnonzero(_source_nodes(model, line, margin))
    marked, before = _emphasised_nodes(line.slowness[line.padding[0] + nodes]), line.padding[0]
    vector = np.zeros(nodes[-1] + 1)
    vector[nodes] = training_vector(len(nodes), marked)

    depths = np.arange(min(margin, rows - 1), rows)
    row = Gather(depths[:1], slice(before, before + len(nodes)))
    columns = [Gather(depths, slice(before + index, before + index + 1)) for index in marked]
    components = [0, NORMAL] if line.equation.vector else [EXPLOSION]
    receivers = SideReceivers([with_corner_nodes(line, nodes)], False, components)
    survey = SideSurvey([], [direction], receivers, [Gather(depths), row, *columns])

    s, factors = laplace_variables(model, omega, False)
    (modes,) = line_modes(line, s, side_shifts(model, s, False), [(direction, vector)], receivers)
    sources = source_depths(model, int(depths[0]), rows - 1)
    whole, *others = Response(model, survey, direction, modes, s).norms(
        sources, conversion, factors
    )
    # A row or a column in a shadow records next to nothing, and must not draw the fit to itself.
    counts = [len(depths), *[len(nodes)] * len(columns)]
    least = (SHADOW * whole.direct / count for count in counts)
    pairs = zip(others, least, strict=True)
    return [whole, *(x._replace(direct=np.maximum(x.direct, floor)) for x, floor in pairs)]


def _blocks(
    norms: Sequence[Norms],
    omega: Array,
    energy: Array,
    cases: int,
    layout: Layout,
    margin: int,
    conversion: int | None,
) -> list[Block]:
    """Return one training case's mean squared error, as quadratic forms in its modes' reflections.

    `norms` has an entry for each set of receivers, and `energy` is the band's energy at each
    frequency `omega`. The weights are divided by the number of `cases`, so that their sum is a
    mean.

    A wide stencil has spurious waves near the PML, so there the reflection depends on the depths of
    the source and of the receivers. The frequencies take the near and the far depths in turn.
    """
    every = deep = converted = np.zeros(())
    for gather in norms:
        fields = energy @ gather.direct
        weights = energy[:, None] / np.where(fields > 0, fields, np.inf)
        weights /= len(fields) * len(norms) * cases
        gram = np.sum(list(gather.grams.values()), axis=0)
        every = every + gram * _weighted_outer(gather.strengths, weights)
        deep = deep + gram * _weighted_outer(gather.strengths[:, 1:], weights[:, 1:])
        converted = converted + gram * _weighted_outer(gather.converted, weights)
    squares, near = norms[0].squares, min(margin, FAR)
    if layout.is_compact:
        return [(omega, squares, every, FAR, FAR)]
    # The steepest waves of a source on the edge have no reflection apart from the spurious ones.
    kinds = (every, near, near), (every if near > 1 else deep, FAR, FAR), (every, near, FAR)
    blocks = [
        (omega[turn::3], squares[turn::3], grams[turn::3], source, receiver)
        for turn, (grams, source, receiver) in enumerate(kinds)
    ]
    if conversion is not None:
        blocks.append((omega[::2], squares[::2], 2 * converted[::2], conversion, FAR))
    return blocks


def _weighted_outer(strengths: Array, weights: Array) -> Array:
    """Return Σ weight·conj(v)·vᵀ over the source depths, of shape (frequencies, modes, modes)."""
    return (strengths.conj() * weights[..., None]).swapaxes(1, 2) @ strengths


def _objective(blocks: Sequence[Block], layout: Layout, damping: float) -> Objective:
    """Pad the blocks to one number of modes, and factor their Gram matrices into an objective."""
    count = max(squares.shape[1] for _, squares, *_ in blocks)
    omega, squares, grams, sources, receiver_depths = [], [], [], [], []
    for own_omega, own_squares, own_grams, source, receiver in blocks:
        missing = (0, count - own_squares.shape[1])
        omega.append(own_omega)
        squares.append(np.pad(own_squares, ((0, 0), missing), constant_values=1))
        grams.append(np.pad(own_grams, ((0, 0), missing, missing)))
        sources += [source] * len(own_omega)
        receiver_depths += [receiver] * len(own_omega)
    factors = _square_root(np.concatenate(grams))
    columns = np.arange(factors.size // count).reshape(-1, count)
    waves = Waves(
        layout.stencil,
        np.exp(1j * np.concatenate(omega) + damping),
        np.repeat(np.arange(len(factors)), count),
        np.concatenate(squares).ravel(),
        np.repeat(sources, count),
        np.repeat(receiver_depths, count),
    )
    return Objective(waves, factors, columns)


def _square_root(grams: Array) -> Array:
    """Return M with MᴴM = G, for each Gram matrix G in a stack."""
    sizes = np.sqrt(np.abs(np.einsum("fmm->fm", grams)))
    inverses = 1 / np.where(sizes > 1e-140, sizes, np.inf)
    scaled = grams * inverses[:, None] * inverses[..., None]
    values, vectors = np.linalg.eigh(scaled)
    roots = np.sqrt(np.maximum(values, 1e-13))  # a smaller eigenvalue is rounding
    return roots[..., None] * vectors.conj().swapaxes(1, 2) * sizes[:, None]
