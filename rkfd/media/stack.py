"""What a config lists beyond the cut: `c`, `layers` or `profile`, and how they end."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rkfd.arrays import Array, real_if_possible
from rkfd.config.context import Context
from rkfd.config.node import Node, at_most_one
from rkfd.media.gradient import Gradient
from rkfd.media.layer_list import (
    LayerList,
    check_nodes,
    check_rounding,
    first_wave_number,
    read_layers,
)
from rkfd.media.layers import node_counts
from rkfd.media.materials import (
    MATERIAL_KEYS,
    Material,
    frequency_for,
    is_tm,
    read_density,
    read_material,
    wave_value,
)

if TYPE_CHECKING:
    from rkfd.media.profile_file import ProfileRange

KEYS = (
    *("c", "c_j", "layers", "profile", "frequency", "wavelength", "halfspace"),
    *("polarization", "polarisation", "scheme"),
)
WALLS = {"neumann": "neumann", "rigid": "neumann", "dirichlet": "dirichlet", "free": "dirichlet"}
SLICES_PER_WAVELENGTH = 40  # they only outline a gradient, for its range and its counts
SAME_UNIT = 50  # densities that differ by more are probably in different units


class Layers(NamedTuple):
    """As in `Exterior`. The densities are over the half-space's modulus, if there is one."""

    extents: Array
    offsets: Array
    densities: Array
    shear: Array  # k_s², or 0 in a fluid


@dataclass(frozen=True, eq=False)
class Stack:
    """The layers end in a half-space (`below`), a `wall`, or a `period` that repeats."""

    k_inf: complex
    listed: LayerList
    profile: "ProfileRange | None" = None
    below: Material | None = None
    wall: str | None = None
    period: LayerList | None = None

    @property
    def has_shear(self) -> bool:
        lists = [self.listed, *([self.period] if self.period else [])]
        solid = any(np.any(listed.shear) for listed in lists)
        return solid or bool(self.below and self.below.shear_k) or self._profile_has_shear

    @property
    def _profile_has_shear(self) -> bool:
        return self.profile is not None and self.profile.has_shear

    @property
    def has_density(self) -> bool:
        lists = [self.listed, *([self.period] if self.period else [])]
        stated = any(np.isfinite(listed.densities).any() for listed in lists)
        below = self.below is not None and self.below.density is not None
        return stated or below or bool(self.profile and self.profile.has_density)

    @property
    def density_unit(self) -> float:
        return abs(self.below.density or 1.0) if self.below else 1.0

    @property
    def relative_density(self) -> complex:
        """The half-space's density over its modulus."""
        phase = complex((self.below and self.below.density) or 1.0) / self.density_unit
        return phase if phase.imag else phase.real

    @property
    def rescaling(self) -> float:
        """The density before the cut over that after it. It is 1 unless `top` lies on a jump."""
        jump = self.profile.jump_at_top if self.profile else None
        return float(jump[0] / jump[1]) if jump else 1.0

    def depth(self, context: Context) -> float:
        """Where the listed layers, or the profile, end."""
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
        """The profile itself, if it is not just uniform layers."""
        if self.profile is None:
            return None
        profile, bottom = self.profile.from_top, self.profile.bottom - self.profile.top
        if not profile.varies(profile.with_rows(np.array([0, bottom]))).any():
            return None
        profile = replace(profile, density=profile.density / self.density_unit)
        return Gradient(profile, bottom, context.fields["frequency"].positive(), self.k_inf**2)

    def _sampled(self, context: Context, read: "ProfileRange", step: float) -> Layers:
        node = context.fields["profile"]
        frequency = frequency_for(context, node)
        if step:
            check_nodes(node, (read.bottom - read.top) / step)
            materials = read.profile.at_nodes(read.top, read.bottom, step)
            extents = np.ones(len(materials.velocity))
            meant = read.profile.uniform_layers(read.top, read.bottom)
            held = step * node_counts(meant, step)
            # What is thinner than a step is averaged over its cell, and so keeps its effect.
            held = np.where(meant < step, meant, held)
            if len(meant):
                check_rounding(context, node, held, meant, np.arange(len(meant)))
        else:
            context.uses_step = True  # an `h` beside a profile is usual, and does no harm
            thickest = read.profile.slowest / frequency / SLICES_PER_WAVELENGTH
            check_nodes(node, (read.bottom - read.top) / thickest)
            extents, materials = read.from_top.slices(read.bottom - read.top, thickest)
        k, shear_k = materials.wave_numbers(frequency)
        offsets = (self.k_inf - k) * (self.k_inf + k)
        return Layers(extents, offsets, materials.density / self.density_unit, shear_k**2)


def read_step(context: Context, only_continuous: str = "") -> float:
    """The step of the discrete scheme, or 0. `only_continuous` names what has no such scheme."""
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
    """Whether the operator has a mass, and no `scheme` is named. With `h` too, that is refused."""
    if "scheme" in context.fields or not _operator_has(context, "mass"):
        return False
    if "h" in context.fields:
        context.fields["h"].fail(
            "beside `operator.mass`, the config must name its `scheme`. For finite elements, add "
            "`scheme: continuous`. For finite differences with the step h along x, add "
            "`scheme: discrete`."
        )
    return True


def read_stack(context: Context) -> Stack:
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
    read = _read_profile(context, fields[kind]) if kind == "profile" else None
    wall = read.wall if read and not end else wall

    below = None
    if wall or period:
        k_inf = _from_first_layer(context, read, fields.get("layers") or period)
    else:
        below = _halfspace(context, entries, read)
        k_inf = below.k if below else None
    listed = read_layers(context, fields[kind] if kind and not read else None, k_inf)
    repeated = read_layers(context, period, k_inf) if period else None
    stack = Stack(k_inf or 0j, listed, read, below, wall, repeated)
    if not read:
        _check_layers(context, stack)
    return stack


def _operator_has(context: Context, key: str) -> bool:
    return "operator" in context.fields and context.fields["operator"].has_key(key)


def _weighted_stack(context: Context, kind: str | None, wall: str | None) -> Stack:
    """With `operator.weight`, the operator is A itself, and the layers can only give offsets."""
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
    if stack.wall and not len(stack.listed.offsets):
        context.fields["halfspace"].fail(
            "a wall needs layers before it. Add `layers`, or a `profile`."
        )
    _check_densities(context, stack)


def _halfspace(
    context: Context, entries: dict[str, Node], read: "ProfileRange | None"
) -> Material | None:
    """None where the operator is A itself, and no density is given."""
    fields = context.fields
    driver = at_most_one(fields, "k_inf", "frequency", "wavelength")
    if read:
        return _under_profile(context, entries, read)
    if "halfspace" in fields and not (set(entries) == {"density"} and driver in ("k_inf", None)):
        at_most_one(fields, "k_inf", "halfspace")
        return read_material(context, fields["halfspace"], entries)
    if driver == "k_inf":
        return Material(wave_value(context, fields[driver]), read_density(context, entries, None))
    if driver:
        example = "velocity: 2500" if driver == "frequency" else "index: 3.5"
        other = " Or give `operator.weight`." if _operator_has(context, "matrix") else ""
        fields[driver].fail(
            f"needs `halfspace` too. Add it, as in `halfspace: {{{example}}}`.{other}"
        )
    _require_k_inf(context)
    return Material(0j, read_density(context, entries, None)) if entries else None


def _require_k_inf(context: Context) -> None:
    if "N" in context.fields:
        context.root.fail(
            "the key `k_inf` is missing. Add the half-space's wave number, as in `k_inf: 15`, "
            "or give `frequency` and `halfspace`."
        )


def _from_first_layer(
    context: Context, read: "ProfileRange | None", layers: Node | None
) -> complex | None:
    """With no half-space, k_inf is the real part of the first layer's k, unless it is stated."""
    if "k_inf" in context.fields:
        return wave_value(context, context.fields["k_inf"])
    if read:
        k = _material(context, read, read.top).k
    elif (first := first_wave_number(context, layers)) is not None:
        k = first
    else:
        _require_k_inf(context)
        return None
    context.notes.append(f"There is no half-space, so k_inf is the first layer's: {k.real:.10g}.")
    return complex(k.real)


def _check_densities(context: Context, stack: Stack) -> None:
    densities: list[Any] = [stack.listed.densities, stack.period.densities if stack.period else []]
    if not (stack.wall or stack.period):
        densities.append([(stack.below and stack.below.density) or np.nan])
    stated = np.isfinite(every := np.concatenate(densities))
    if stated.all() or np.all(every[stated] == 1):
        return
    remedy = "State it for each."
    if "halfspace" not in context.fields:
        example = f"`halfspace: {{density: {abs(every[stated][-1]):g}}}`"
        remedy = f"State it for each, the half-space as in {example}."
    said = "`density` is given for some layers or the half-space; the others have density 1."
    sizes = np.abs(every[stated])
    if max(sizes.max(), 1 / sizes.min()) >= SAME_UNIT:  # 1 is then in another unit
        context.fields[context.given("layers", "c", "c_j", "halfspace")[0]].fail(f"{said} {remedy}")
    context.notes.append(said)


def _read_profile(context: Context, node: Node) -> "ProfileRange":
    from rkfd.media import profile_file  # most configs need none of its readers

    frequency = frequency_for(context, node)
    fields = node.fields(profile_file.KEYS)
    path = context.path(fields.get("file") or node.fail("needs `file: NAME`."))
    read = context.once(node, lambda: profile_file.read_profile(node, fields, path))
    context.notes += read.notes
    context.warnings += read.warnings
    return replace(read, profile=read.profile.at(frequency))


def _material(context: Context, read: "ProfileRange", depth: float) -> Material:
    one = read.profile.just_below(np.array([depth]))
    k, shear_k = one.wave_numbers(context.fields["frequency"].positive())
    return Material(complex(k[0]), float(one.density[0]), complex(shear_k[0]))


def _under_profile(context: Context, entries: dict[str, Node], read: "ProfileRange") -> Material:
    """Return the half-space's material: `halfspace` if given, or else the profile's at `bottom`."""
    own = _material(context, read, read.bottom)
    if "halfspace" not in context.fields:
        velocity = read.below.velocity[0]
        context.notes.append(f"The half-space has the velocity just under `bottom`, {velocity:g}.")
        if read.is_open_ended:
            context.warnings.append(
                "The table of layers has no last row of thickness 0, so its last layer goes on for "
                "ever. If the file is not cut short, add such a row, or give `halfspace`."
            )
        return own if read.has_density else Material(own.k, None, own.shear_k)
    node = context.fields["halfspace"]
    given = read_material(context, node, entries)
    if given.density is not None and read.has_density:
        if not 1 / SAME_UNIT < abs(given.density / (own.density or 1)) < SAME_UNIT:
            context.refuse_unless_allowed(
                "high-contrast",
                node,
                f"its density is {given.density:g}, and the profile's {own.density:g}. Give the "
                "two in the same unit.",
            )
        return given
    if given.density is not None:
        entries["density"].fail(
            "has no effect, since the profile has no density to compare it with. Give the profile "
            "a column of densities, or remove it."
        )
    if read.has_density:
        context.notes.append(
            f"`halfspace` gives no density, so it has the profile's last, {own.density:g}."
        )
    return Material(given.k, own.density if read.has_density else None, given.shear_k)
