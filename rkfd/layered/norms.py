"""The norm of each source's echo at the receivers, as a quadratic form in the reflections."""

from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.layered.krylov import adjoint
from rkfd.layered.response import Response, in_chunks, readers, responses
from rkfd.layered.twin import Twin

STATIC = 0.006  # the least wave number of the field of charges
STRONGEST = 2.0  # of a change in k²: a larger one, such as a metal's, scatters no more
OWN_NEAR_FIELD = 2  # rows on each side of an electric dipole, which its field's norm leaves out


class Echo(NamedTuple):
    """Of one source's place on the side. Its squared norm is Σ vᴴ·gram·v over the readers, where
    v = strengths × reflections."""

    squares: Array  # frequencies × modes
    grams: dict[int, Array]  # by the depth at which the reflection is read
    strengths: Array  # frequencies × depths × modes
    fields: Array  # the squared norm of the twin's own field: frequencies × depths
    converted: Array  # as `strengths`, of what a change by the side sends off from its own depth


def echoes(twin: Twin, omega: Array) -> list[Echo]:
    """For each probe."""
    experiment, chunks = twin.experiment, []
    for s in in_chunks(twin, 2 * np.sinh((1j * omega + experiment.wavelet.damping) / 2)):
        # A dipole's field is static below this, and its modes would be lost in rounding.
        least = STATIC * experiment.scene.equation.has_charges * twin.speeds[1]
        lift = np.maximum(least / np.abs(s), 1)
        sizes = np.abs(s * lift)
        chunks.append([_echo(x, sizes, lift**2) for x in responses(twin, s * lift)])
    return [_joined(parts) for parts in zip(*chunks, strict=True)]


def _echo(response: Response, sizes: Array, factors: Array) -> Echo:
    """`sizes` holds |s|, and the fields are multiplied by the `factors`."""
    twin, parts, roots = response.twin, response.components, response.roots
    rows, depths = twin.receivers
    grams = [None if rows.are_points else adjoint(x.seen) @ x.seen for x in parts]

    def gram(profiles: list[Array], kept: Array | slice) -> Array:
        total = np.zeros((*roots.shape, roots.shape[1]), complex)
        for part, own, profile in zip(parts, grams, profiles, strict=True):
            profile = profile[:, kept] * (part.seen[:, kept] if own is None else 1)
            total += adjoint(profile) @ profile * (1 if own is None else own)
        return total

    factors = (factors * sizes**response.power)[:, None]
    strengths = response.strengths() * factors[..., None]
    converted = strengths[:, :0]
    if (at := twin.conversion) is not None:
        slowness, jump = twin.inwards.changes[:, at]
        contrast = np.minimum(sizes[:, None] ** 2 * slowness, STRONGEST)
        contrast = contrast + np.abs(roots) ** 0.5 * jump
        there = np.abs(response.from_side[:, at] * response.decay**at)
        converted = strengths * (2 * contrast * there)[:, None]
    echoed, fields = response.echoed(depths), []
    for depth in response.probe.source.depths:
        counted = depths
        if twin.experiment.scene.equation.has_charges and not rows.are_points:
            counted = _apart(depths, depth, len(twin.inwards.slowness))
        fields.append(gram(response.direct(depth, counted), slice(None)).sum(axis=(1, 2)).real)
    return Echo(
        response.squares,
        {reader: gram(echoed, kept) for reader, kept in readers(depths).items()},
        strengths,
        np.abs(fields).T * (factors / twin.experiment.weight) ** 2,
        converted,
    )


def _apart(depths: Array, source: int, count: int) -> Array:
    """The rows beyond a dipole's own field. In a thin region, the first such row of the model."""
    found = depths[np.abs(depths - source) > OWN_NEAR_FIELD]
    beside = np.clip(source + (OWN_NEAR_FIELD + 1) * np.array([1, -1]), 0, count - 1)
    return found if len(found) else beside[[np.argmax(np.abs(beside - source))]]


def _joined(parts: tuple[Echo, ...]) -> Echo:
    """Of several runs of frequencies, which may differ in their count of modes."""
    count = max(part.squares.shape[1] for part in parts)

    def whole(arrays: list[Array], axes: int, fill: float = 0) -> Array:
        widths = [[(0, 0)] * (x.ndim - axes) + [(0, count - x.shape[-1])] * axes for x in arrays]
        return np.concatenate(
            [np.pad(x, w, constant_values=fill) for x, w in zip(arrays, widths, strict=True)]
        )

    return Echo(
        whole([part.squares for part in parts], 1, 1),
        {reader: whole([part.grams[reader] for part in parts], 2) for reader in parts[0].grams},
        whole([part.strengths for part in parts], 1),
        np.concatenate([part.fields for part in parts]),
        whole([part.converted for part in parts], 1),
    )
