"""What a config lists beyond the cut: `c`, `layers` or `profile`, and how they end."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rkfd.arrays import Array, real_if_possible
from rkfd.config.context import Context
from rkfd.config.node import Node, at_most_one
from rkfd.media.gradient import Gradient
from rkfd.media.halfspace import DENSITY_UNIT_RATIO, k_inf_without_halfspace, read_halfspace
from rkfd.media.layer_list import (
    LayerList,
    check_nodes,
    check_rounding,
    first_wave_number,
    read_layers,
)
from rkfd.media.layers import node_counts
from rkfd.media.materials import MATERIAL_KEYS, Material, frequency_for, is_tm

if TYPE_CHECKING:
    from rkfd.media.profile_file import ProfileRange

KEYS = (
    *("c", "c_j", "layers", "profile", "frequency", "wavelength", "halfspace"),
    *("polarization", "polarisation", "scheme"),
)
WALLS = {"neumann": "neumann", "rigid": "neumann", "dirichlet": "dirichlet", "free": "dirichlet"}
# A gradient is integrated exactly. Its slices serve only to estimate ranges and counts.
SLICES_PER_WAVELENGTH = 40


class Layers(NamedTuple):
    """The uniform layers of an exterior, from the cut outwards, as `Exterior` takes them."""

    extents: Array  # thicknesses, or counts of nodes in the discrete scheme
    offsets: Array  # c = k_inf² − k²
    densities: Array  # divided by the absolute value of the half-space's, if there is one
    shear: Array  # the S wave's k², or 0 in a fluid


@dataclass(frozen=True, eq=False)
class Stack:
    """The medium beyond the cut as the config gives it: `listed` layers or a `profile`, and their
    end.

    They end in a half-space (`below`), a `wall`, or a `period` of layers that repeats for ever.
    """

    k_inf: complex
    listed: LayerList
    profile: "ProfileRange | None" = None
    below: Material | None = None
    wall: str | None = None
    period: LayerList | None = None

    @property
    def has_shear(self) -> bool:
        """Whether any layer, or the half-space, is a solid."""
        lists = [self.listed, *([self.period] if self.period else [])]
        solid = any(np.any(listed.shear) for listed in lists)
        return solid or bool(self.below and self.below.shear_k) or self._profile_has_shear

    @property
    def _profile_has_shear(self) -> bool:
        return self.profile is not None and self.profile.has_shear

    @property
    def has_density(self) -> bool:
        """Whether a density is stated anywhere."""
        lists = [self.listed, *([self.period] if self.period else [])]
        stated = any(np.isfinite(listed.densities).any() for listed in lists)
        below = self.below is not None and self.below.density is not None
        return stated or below or bool(self.profile and self.profile.has_density)

    @property
    def density_unit(self) -> float:
        """The absolute value of the half-space's density, or 1 without one.

        Densities are divided by it.
        """
        return abs(self.below.density or 1.0) if self.below else 1.0

    @property
    def relative_density(self) -> complex:
        """The half-space's density divided by its absolute value: 1, unless it is negative or
        complex."""
        phase = complex((self.below and self.below.density) or 1.0) / self.density_unit
        return phase if phase.imag else phase.real

    @property
    def rescaling(self) -> float:
        """The density before the cut over that after it. It is 1 unless `top` lies on a jump."""
        jump = self.profile.jump_at_top if self.profile else None
        return float(jump[0] / jump[1]) if jump else 1.0

    def depth(self, context: Context) -> float:
        """Return the total thickness of the listed layers, or of the profile's range."""
        if self.profile:
            return self.profile.bottom - self.profile.top
        return float(self.listed.lengths(context).sum())

    def layers(self, context: Context, step: float) -> Layers:
        """Return the layers on a mesh of spacing `step`, or the continuous ones if it is 0."""
        if self.profile:
            return self._sampled(context, self.profile, step)
        listed = self.listed
        densities = real_if_possible(np.nan_to_num(listed.densities, nan=1.0)) / self.density_unit
        return Layers(listed.extents(context, step), listed.offsets, densities, listed.shear)

    def gradient(self, context: Context) -> Gradient | None:
        """Return the profile as a `Gradient`, or None if there is none or it is just uniform
        layers."""
        if self.profile is None:
            return None
        profile, bottom = self.profile.from_top, self.profile.bottom - self.profile.top
        if not profile.varies(profile.with_rows(np.array([0, bottom]))).any():
            return None
        profile = replace(profile, density=profile.density / self.density_unit)
        return Gradient(profile, bottom, context.fields["frequency"].positive(), self.k_inf**2)

    def _sampled(self, context: Context, profile_range: "ProfileRange", step: float) -> Layers:
        """Turn a profile into uniform layers: one for each node of this `step`, or thin slices if
        it is 0."""
        node = context.fields["profile"]
        frequency = frequency_for(context, node)
        if step:
            check_nodes(node, (profile_range.bottom - profile_range.top) / step)
            materials = profile_range.profile.at_nodes(
                profile_range.top, profile_range.bottom, step
            )
            extents = np.ones(len(materials.velocity))
            meant = profile_range.profile.uniform_layers(profile_range.top, profile_range.bottom)
            held = step * node_counts(meant, step)
            # What is thinner than a step is averaged over its cell, and so keeps its effect.
            held = np.where(meant < step, meant, held)
            if len(meant):
                check_rounding(context, node, held, meant, np.arange(len(meant)))
        else:
            context.uses_step = True  # an `h` with a profile is usual, and does no harm
            thickest = profile_range.profile.slowest / frequency / SLICES_PER_WAVELENGTH
            check_nodes(node, (profile_range.bottom - profile_range.top) / thickest)
            extents, materials = profile_range.from_top.slices(
                profile_range.bottom - profile_range.top, thickest
            )
        k, shear_k = materials.wave_numbers(frequency)
        offsets = (self.k_inf - k) * (self.k_inf + k)
        return Layers(extents, offsets, materials.density / self.density_unit, shear_k**2)


def read_step(context: Context, only_continuous: str = "") -> float:
    """Return the step `h` if the config's scheme is discrete, or 0 if it is continuous.

    `only_continuous` names an exterior that has no discrete scheme, for the message that refuses
    it.
    """
    if only_continuous or _is_finite_elements(context):
        node = context.default("scheme", "continuous")
    else:
        node = context.default("scheme", "discrete")
    if node.choice(("discrete", "continuous")) == "continuous":
        return 0.0
    if only_continuous:
        node.fail(f"there is no discrete scheme for {only_continuous}. Use `scheme: continuous`.")
    return context.step(context.root, "the discrete scheme")


def _is_finite_elements(context: Context) -> bool:
    """Return whether the config implies finite elements, by an `operator.mass` and no `scheme`.

    If it also has `h`, that is ambiguous, and is refused.
    """
    if "scheme" in context.fields or not _operator_has(context, "mass"):
        return False
    if "h" in context.fields:
        context.fields["h"].fail(
            "with `operator.mass`, the config must name its `scheme`. For finite elements, add "
            "`scheme: continuous`. For finite differences with the step h along x, add "
            "`scheme: discrete`."
        )
    return True


def read_stack(context: Context) -> Stack:
    """Read and check the config's medium beyond the cut: its layers or profile, and how they
    end."""
    fields = context.fields
    is_tm(context)
    kind = at_most_one(fields, "c", "c_j", "layers", "profile")
    at_most_one(fields, "frequency", "wavelength")
    end = fields.get("halfspace")
    wall = WALLS[end.choice(WALLS)] if end and isinstance(end.value, str) else None
    entries = end.fields((*MATERIAL_KEYS, "periodic")) if end and not wall else {}
    period = entries.get("periodic")
    if period and len(entries) > 1:
        period.fail("stands alone in `halfspace`. Put the materials in its layers.")
    if _operator_has(context, "weight"):
        return _weighted_stack(context, kind, wall)
    profile_range = _read_profile(context, fields[kind]) if kind == "profile" else None
    wall = profile_range.wall if profile_range and not end else wall

    below = None
    if wall or period:
        k_inf = k_inf_without_halfspace(context, profile_range, fields.get("layers") or period)
    else:
        below = read_halfspace(context, entries, profile_range)
        k_inf = below.k if below else None
    listed = read_layers(context, fields[kind] if kind and not profile_range else None, k_inf)
    repeated = read_layers(context, period, k_inf) if period else None
    stack = Stack(k_inf or 0j, listed, profile_range, below, wall, repeated)
    if not profile_range:
        _check_layers(context, stack)
    return stack


def _operator_has(context: Context, key: str) -> bool:
    return "operator" in context.fields and context.fields["operator"].has_key(key)


def _weighted_stack(context: Context, kind: str | None, wall: str | None) -> Stack:
    """Read the medium for a config with `operator.weight`, whose layers can only give offsets `c`.

    The operator is then A itself. `kind` is the key that lists the layers, and `wall` is any that
    ends them.
    """
    reason = "`operator.weight` already gives the wave speeds, so this would count them twice."
    speeds = ("k_inf", "profile", "geometry") + (() if wall else ("halfspace",))
    context.refuse(speeds, f"{reason} Remove it.")
    layers = context.fields.get("layers")
    if layers and first_wave_number(context, layers) is not None:
        layers.fail(f"{reason} Give each layer as an offset `c`.")
    stack = Stack(0j, read_layers(context, context.fields.get(kind or ""), None), wall=wall)
    _check_layers(context, stack)
    return stack


def _check_layers(context: Context, stack: Stack) -> None:
    """Refuse a wall with no layers before it, and densities that are only partly given."""
    if stack.wall and not len(stack.listed.offsets):
        context.fields["halfspace"].fail(
            "a wall needs layers before it. Add `layers`, or a `profile`."
        )
    _check_densities(context, stack)


def _check_densities(context: Context, stack: Stack) -> None:
    """Add a note if only some layers state a density, or refuse that if 1 is far from those
    stated."""
    densities: list[Any] = [stack.listed.densities, stack.period.densities if stack.period else []]
    if not (stack.wall or stack.period):
        densities.append([(stack.below and stack.below.density) or np.nan])
    every = np.concatenate(densities)
    stated = np.isfinite(every)
    if stated.all() or np.all(every[stated] == 1):
        return
    remedy = "State it for each."
    if "halfspace" not in context.fields:
        example = f"`halfspace: {{density: {abs(every[stated][-1]):g}}}`"
        remedy = f"State it for each, the half-space as in {example}."
    message = "`density` is given for some layers or the half-space; the others have density 1."
    sizes = np.abs(every[stated])
    if max(sizes.max(), 1 / sizes.min()) >= DENSITY_UNIT_RATIO:  # 1 is then in another unit
        context.fields[context.given("layers", "c", "c_j", "halfspace")[0]].fail(
            f"{message} {remedy}"
        )
    context.notes.append(message)


def _read_profile(context: Context, node: Node) -> "ProfileRange":
    """Read the config's `profile`, whose file is cached, and return it at the config's
    frequency."""
    from rkfd.media import profile_file  # most configs need none of its readers

    frequency = frequency_for(context, node)
    fields = node.fields(profile_file.KEYS)
    path = context.path(fields.get("file") or node.fail("needs `file: NAME`."))
    profile_range = context.once(node, lambda: profile_file.read_profile(node, fields, path))
    context.notes += profile_range.notes
    context.warnings += profile_range.warnings
    return replace(profile_range, profile=profile_range.profile.at(frequency))
