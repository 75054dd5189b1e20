"""The config's medium along x: `c`, `layers` or `profile`."""

import numpy as np

from rkfd import limits
from rkfd.arrays import Array
from rkfd.io.config.context import Context
from rkfd.io.config.materials import (
    MATERIAL_KEYS,
    Background,
    frequency_for,
    from_velocity,
    read_background,
    wave_number,
)
from rkfd.io.node import LARGEST, Node, at_most_one
from rkfd.waveguide.medium import Medium, homogeneous, layered, node_counts

LAYER_KEYS = ("thickness", "points", "c", "k", *MATERIAL_KEYS, "repeat", "layers")
SLICES_PER_STEP = 4  # for a gradient in the continuous scheme


def read_medium(context: Context) -> tuple[complex, Medium]:
    """The half-space's wave number, and the layers over it."""
    fields = context.fields
    scheme = fields["scheme"].choice(("discrete", "continuous"))
    step = context.step(context.root, "the discrete scheme") if scheme == "discrete" else 0.0
    if "h" in fields:
        fields["h"].positive()
    kind = at_most_one(fields, "c", "c_j", "layers", "profile")
    background = read_background(context)
    if kind == "profile":
        return _from_profile(context, fields[kind], step, background)
    assert background is not None
    k_inf = background.k_inf or 0j
    if kind is None:
        return k_inf, homogeneous(step)
    if kind == "layers":
        return k_inf, _from_layers(context, fields[kind], step, background)
    offsets = context.numbers(fields[kind])
    _check_nodes(fields[kind], len(offsets))
    extents = np.full(
        len(offsets), 1.0 if step else context.step(fields[kind], "a list of offsets")
    )
    return k_inf, layered(step, extents, offsets)


def _check_nodes(node: Node, count: float) -> None:
    if count > limits.LAYER_NODES:
        node.fail(
            f"the layers take {count:,.0f} nodes, past the limit of {limits.LAYER_NODES:,}. "
            "Check that the thicknesses and `h` are in the same unit, or use a larger `h`."
        )


def _from_layers(context: Context, node: Node, step: float, background: Background) -> Medium:
    thicknesses, offsets, densities = _layer_table(context, node, background).T
    thicknesses, densities = thicknesses.real, densities.real
    stated = np.isfinite(densities)
    if "halfspace" in context.fields and len(stated):
        stated = np.append(stated, "density" in context.fields["halfspace"].understood)
        if stated.any() and not stated.all():
            context.warnings.append(
                "`density` is given for some layers or the half-space, but not for all; "
                "the others have density 1."
            )
    extents = thicknesses
    if step:
        _check_nodes(node, thicknesses.sum() / step)
        extents = node_counts(thicknesses, step)
        if unseen := int(np.sum(extents == 0)):
            context.warnings.append(
                f"{unseen} layer(s) are thinner than h and hold no node, so they have no effect. "
                "Use a smaller h, or `scheme: continuous`."
            )
    return layered(step, extents, offsets, np.nan_to_num(densities, nan=1.0) / background.density)


def _layer_table(context: Context, node: Node, background: Background) -> Array:
    """One row a layer: thickness, offset, and density (NaN where not given)."""
    blocks, count = [np.empty((0, 3), complex)], 0
    for item in node.items():
        fields = item.fields(LAYER_KEYS)
        if "repeat" in fields or "layers" in fields:
            if set(fields) != {"repeat", "layers"}:
                item.fail("a repeated group has just two keys: {repeat: 10, layers: [...]}.")
            repeats = fields["repeat"].integer(1, limits.LAYER_NODES)
            group = _layer_table(context, fields["layers"], background)
            _check_nodes(fields["repeat"], count + repeats * len(group))
            blocks.append(np.tile(group, (repeats, 1)))
        else:
            blocks.append(np.array([_layer(context, item, fields, background)]))
        count += len(blocks[-1])
    return np.concatenate(blocks)


def _layer(
    context: Context, node: Node, fields: dict[str, Node], background: Background
) -> list[complex]:
    size = at_most_one(fields, "thickness", "points") or node.fail("needs `thickness` or `points`.")
    if size == "points":
        points = fields[size].integer(1, limits.LAYER_NODES)
        thickness = points * context.step(fields[size], "a count of nodes")
    else:
        thickness = fields[size].positive()
    kinds = ("c", "k", "velocity", "index")
    if at_most_one(fields, *kinds) == "c":
        if "q" in fields:
            fields["q"].fail(
                "goes with `k`, `velocity` or `index`. With `c`, give a complex value."
            )
        offset = context.working(fields["c"].number(LARGEST**2))
    else:
        k = wave_number(context, node, fields, kinds)
        if background.k_inf is None:
            fields["k"].fail("needs `k_inf`, since c = k_inf² − k². Add it, or give `c`.")
        offset = (background.k_inf - k) * (background.k_inf + k)
    return [thickness, offset, fields["density"].positive() if "density" in fields else np.nan]


def _from_profile(
    context: Context, node: Node, step: float, background: Background | None
) -> tuple[complex, Medium]:
    from rkfd.io import profile_file  # most configs need none of its readers

    fields = node.fields(profile_file.KEYS)
    path = context.path(fields.get("file") or node.fail("needs `file: NAME`."))
    read = context.once(node, lambda: profile_file.read_profile(node, fields, path))
    context.notes += read.notes
    context.warnings += read.warnings
    frequency, h = frequency_for(context, node), context.step(node, "a profile")
    _check_nodes(node, (read.bottom - read.top) / h * (1 if step else SLICES_PER_STEP))
    if step:
        materials = read.profile.at_nodes(read.top, read.bottom, step)
        extents = np.ones(len(materials.velocity))
    else:
        extents, materials = read.profile.slices(read.top, read.bottom, h / SLICES_PER_STEP)
        context.notes.append(
            f"The profile is taken as {len(extents):,} uniform slices, at most h/{SLICES_PER_STEP} "
            "thick where it varies. The errors are for that medium."
        )

    below = read.profile.just_below(np.array([read.bottom]))
    k_inf = complex(from_velocity(frequency, below.velocity[0].item(), below.loss[0].item()))
    density = float(below.density[0])
    if background is None:
        context.notes.append(
            f"The half-space has the velocity just under `bottom`, {below.velocity[0]:g}."
        )
    else:
        k_inf = background.k_inf or 0j
        stated = "density" in context.fields["halfspace"].understood
        if stated and read.has_density:
            density = background.density
            if not 0.02 < density / below.density[0] < 50:
                context.warnings.append(
                    f"The half-space's density is {density:g}, and the profile's "
                    f"{below.density[0]:g}. "
                    "Check that they are in the same unit."
                )
        elif stated or read.has_density:
            context.warnings.append(
                "Only one of the profile and `halfspace` has a density, so density is taken not to "
                "change at `bottom`."
            )
    k = from_velocity(frequency, materials.velocity, materials.loss)
    offsets = (k_inf - k) * (k_inf + k)
    return k_inf, layered(step, extents, offsets, materials.density / density)
