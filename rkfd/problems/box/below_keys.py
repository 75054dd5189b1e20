"""The keys for the layers under a box."""

from dataclasses import replace

import numpy as np

from rkfd.config.context import Context
from rkfd.config.node import Node
from rkfd.exteriors import kinds
from rkfd.media.halfspace import DENSITY_UNIT_RATIO
from rkfd.media.model import Model
from rkfd.physics.domain import Below

MIN_SPEED_RATIO = 0.45  # a larger drop at the bottom is likelier a change from ft/s to m/s
BELOW_KEYS = ("layers", "profile", "halfspace", "c", "c_j", "k_inf")


def read_below(context: Context, model: Model, step: Node, bottom: Node, wall: str) -> Below | None:
    """Read and check the layers and half-space under a box, or return None if it has none.

    `step` is the node of the mesh step in z, `bottom` is the node to blame for an error about the
    bottom side, and `wall` is that side's kind, which must be "open". The exterior is rescaled to
    the density of the model's last row, or to its mean if it varies.
    """
    given = context.given(*BELOW_KEYS)
    if not given:
        return None
    node = context.fields[given[0]]
    if wall != "open":
        bottom.fail(
            f"is a wall, so `{given[0]}` under it would have no effect. Remove one of them."
        )
    if not {"profile", "halfspace", "k_inf"} & set(given):
        node.fail("needs `halfspace` under it. Add one, as in `halfspace: {velocity: 4500}`.")
    stack, exterior = kinds.read_exterior(replace(context, fields=context.fields | {"h": step}))
    has_positive_density = np.all(np.append(exterior.densities, stack.relative_density).real > 0)
    if exterior.NAME not in ("flat", "walled") or not has_positive_density or not stack.k_inf:
        node.fail(
            "under a box there may be fluid or dielectric layers, over a half-space or a wall. "
            "Elastic layers, endless stacks and TM metals carry waves that the sides' grids are "
            "not fitted for."
        )
    if exterior.part_with_gain(stack.k_inf**2):
        node.fail("has gain, for which no outgoing field exists. Check `time_convention`.")
    density, mean_density = exterior.first_density * stack.density_unit, model.densities(-1).mean()
    if not model.tm and stack.has_density != ("density" in model.arrays):
        density = mean_density.item()
        if stack.has_density and not stack.profile:
            node.fail(
                "gives a `density`, and the box has none to compare it with. Add `box.density`, "
                "or remove it."
            )
        context.notes.append(
            "Only one of the box and the layers under it has a density, so density does not "
            "change at the bottom."
        )
    if stack.profile and stack.profile.assumed_unit and model.kind == "velocity":
        unit = stack.profile.assumed_unit
        upper = np.abs(model.scale / model.wave_numbers(-1)).mean()
        lower = np.interp(
            stack.profile.top, stack.profile.profile.depth, stack.profile.profile.velocity
        )
        if unit not in ("m", "km") or lower < MIN_SPEED_RATIO * upper:
            context.fields["profile"].fail(
                f"it is in {unit}, and the box may not be: the speed goes from {upper:.4g} to "
                f"{lower:.4g} at its bottom. Give the profile the box's unit of length, as in "
                "`unit: m`."
            )
    ratios = abs(density / mean_density), abs(stack.k_inf / model.wave_numbers(-1).mean())
    for name, ratio in zip(("densities", "velocities"), ratios, strict=True):
        if not 1 / DENSITY_UNIT_RATIO < ratio < DENSITY_UNIT_RATIO:
            context.refuse_unless_allowed(
                "high-contrast",
                node,
                f"the {name} of the box and of the layers under it differ by a factor of "
                f"{max(ratio, 1 / ratio):.0f}. Give them in the same unit.",
            )
    # The bottom's grid then belongs to the last row's density, as every other side's does.
    row = model.densities(-1)
    grid_density = row.flat[0].item() if np.all(row == row.flat[0]) else mean_density.item()
    if np.any(row != grid_density):
        context.notes.append(
            "The density varies along the last row. If you assemble from the steps, give the "
            f"bottom's grid the one density {grid_density:.15g}, and not that of the nearest node."
        )
    return Below(replace(exterior, rescaling=grid_density / density), stack.k_inf, grid_density)
