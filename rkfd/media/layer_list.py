"""Layers as a config lists them, and their nodes in the discrete scheme."""

from dataclasses import dataclass

import numpy as np

from rkfd import limits
from rkfd.arrays import Array
from rkfd.config.context import Context
from rkfd.config.node import LARGEST, Node, at_most_one
from rkfd.media.layers import layer_starts, node_counts
from rkfd.media.materials import MATERIAL_KEYS, WAVE_KEYS, is_tm, read_density, read_material

LAYER_KEYS = ("thickness", "points", "c", *MATERIAL_KEYS, "repeat", "layers")
# A mesh that changes a layer's thickness by more than this share is reported. That never happens to
# a layer of five steps or more.
MUCH_CHANGED = 0.2


@dataclass(frozen=True, eq=False)
class LayerList:
    """The uniform layers that a config lists, from the cut outwards, with one entry for each."""

    node: Node | None  # where the config lists them, or None if it does not
    thicknesses: Array | None  # None for the key `c`, which has one offset for each node
    offsets: Array  # c = k_inf² − k²
    densities: Array  # NaN where not stated
    shear: Array  # the S wave's k², or 0 in a fluid

    def lengths(self, context: Context) -> Array:
        """Return the layers' thicknesses. For a list of `c`, each is one step `h`."""
        if self.thicknesses is not None:
            return self.thicknesses
        return np.full(len(self.offsets), context.step(self.node or context.root, "a list of `c`"))

    def extents(self, context: Context, step: float, start: float = 0.0) -> Array:
        """Return each layer's number of nodes on a mesh of this `step`, or its thickness if that is
        0.

        `start` is the distance from the cut at which the first layer begins.
        """
        if not step or self.node is None:
            return self.lengths(context)
        if self.thicknesses is None:
            return np.ones(len(self.offsets))
        check_nodes(self.node, self.thicknesses.sum() / step)
        counts = node_counts(np.append(start, self.thicknesses), step)[1:]
        if len(counts):
            starts = layer_starts(self.offsets, np.nan_to_num(self.densities, nan=1.0))
            check_rounding(context, self.node, counts * step, self.thicknesses, starts)
        return counts


def check_rounding(context: Context, node: Node, held: Array, meant: Array, starts: Array) -> None:
    """Refuse a layer that is thinner than a step, where the nodes lose it or thicken it by much.

    `held` are the thicknesses on the nodes, and `meant` those that were given. Each run of equal
    layers begins at one of the indices `starts`, and counts as one layer. A thicker layer changes
    by less than a step, as it does in any difference scheme, and gets a warning at most.
    """
    held, meant = np.add.reduceat(held, starts), np.add.reduceat(meant, starts)
    change = np.abs(held / meant - 1)
    unresolved = (change > MUCH_CHANGED) & (meant < context.fields["h"].positive())
    worst = int(np.argmax(np.where(unresolved, 1 + change, change / 2)))
    if change[worst] <= MUCH_CHANGED:
        return
    fate = f"becomes {held[worst]:g} on the nodes" if held[worst] else "vanishes between two nodes"
    message = (
        f"layer {starts[worst] + 1} (from 1) is {meant[worst]:g} thick, and {fate}. Use a smaller "
        "`h`, or `scheme: continuous`."
    )
    if unresolved[worst]:
        context.refuse_unless_allowed("thin-layers", node, message)
    else:
        context.warnings.append(f"Interfaces are moved to the nodes, so {message}")


def check_nodes(node: Node, count: float) -> None:
    """Refuse the config at `node` if its layers take more than the limit of nodes."""
    if count > limits.LAYER_NODES:
        node.fail(
            f"the layers take {count:,.0f} nodes, past the limit of {limits.LAYER_NODES:,}. "
            "Check that the thicknesses and `h` are in the same unit, or use a larger `h`."
        )


def read_layers(context: Context, node: Node | None, k_inf: complex | None) -> LayerList:
    """Read the layers at `node`, which is a list of layers, the value of `c`, or None for no
    layers.

    `k_inf` is the half-space's wave number. It is None if the config gives the operator A itself,
    and the layers must then be given as offsets.
    """
    if node and str(node.key).strip().lower() in ("c", "c_j"):
        if is_tm(context):
            node.fail("`polarization: tm` needs each permittivity. Give `layers` with `index`.")
        offsets = context.numbers(node)
        check_nodes(node, len(offsets))
        return LayerList(node, None, offsets, np.full(len(offsets), np.nan), 0.0 * offsets.real)
    table = _table(context, node, k_inf) if node else np.empty((0, 4), complex)
    return LayerList(node, table[:, 0].real, table[:, 1], table[:, 2], table[:, 3])


def first_wave_number(context: Context, node: Node | None) -> complex | None:
    """Return the wave number of the first layer listed at `node`.

    The result is None if there is no layer, or if the first gives only its offset `c`.
    """
    if node is None or not node.items():
        return None
    fields = node.value[0].fields(LAYER_KEYS)
    if "layers" in fields:
        return first_wave_number(context, fields["layers"])
    return None if "c" in fields else read_material(context, node.value[0], fields).k


def _table(context: Context, node: Node, k_inf: complex | None) -> Array:
    """Read a list of layers, with repeated groups expanded, into a complex array of layers × 4.

    Its columns are the thickness, the offset c, the density and the S wave's k².
    """
    blocks, count = [np.empty((0, 4), complex)], 0
    for item in node.items():
        fields = item.fields(LAYER_KEYS)
        if "repeat" in fields or "layers" in fields:
            if set(fields) != {"repeat", "layers"}:
                item.fail("a repeated group has just two keys: {repeat: 10, layers: [...]}.")
            repeats = fields["repeat"].integer(1, limits.LAYER_NODES)
            group = _table(context, fields["layers"], k_inf)
            check_nodes(fields["repeat"], count + repeats * len(group))
            blocks.append(np.tile(group, (repeats, 1)))
        else:
            blocks.append(np.array([_layer(context, item, fields, k_inf)]))
        count += len(blocks[-1])
    return np.concatenate(blocks)


def _layer(
    context: Context, node: Node, fields: dict[str, Node], k_inf: complex | None
) -> list[complex]:
    """Read one layer as [thickness, offset c, density or NaN, the S wave's k²]."""
    size = at_most_one(fields, "thickness", "points") or node.fail("needs `thickness` or `points`.")
    if size == "points":
        points = fields[size].integer(1, limits.LAYER_NODES)
        thickness = points * context.step(fields[size], "a count of nodes")
    else:
        thickness = fields[size].positive()
    kind = at_most_one(fields, "c", *WAVE_KEYS)
    if kind is None:
        node.fail(f"needs one of c, {', '.join(WAVE_KEYS)}.")
    if kind == "c":
        for key in ("q", "shear_velocity", "shear_q"):
            if key in fields:
                fields[key].fail("goes with `velocity`, not with `c`. For loss, give a complex c.")
        offset = context.working(fields["c"].number(LARGEST**2))
        return [thickness, offset, read_density(context, fields, None) or np.nan, 0]
    material = read_material(context, node, fields)
    if k_inf is None:
        fields[kind].fail("needs `k_inf`, since c = k_inf² − k². Add it, or give `c`.")
    offset = (k_inf - material.k) * (k_inf + material.k)
    return [thickness, offset, material.density or np.nan, material.shear_k**2]
