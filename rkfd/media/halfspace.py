"""The half-space that ends a config's layers or profile, and its wave number `k_inf`."""

from typing import TYPE_CHECKING

import numpy as np

from rkfd.config.context import Context
from rkfd.config.node import Node, at_most_one
from rkfd.media.layer_list import first_wave_number
from rkfd.media.materials import Material, read_density, read_material, wave_value

if TYPE_CHECKING:
    from rkfd.media.profile_file import ProfileRange

DENSITY_UNIT_RATIO = 50  # densities that differ by a larger factor are probably in different units


def read_halfspace(
    context: Context, entries: dict[str, Node], profile_range: "ProfileRange | None"
) -> Material | None:
    """Read the half-space's material from `halfspace`, from `k_inf`, or from under a profile.

    `entries` are the keys of `halfspace`. The result is None if the config gives the operator A
    itself, and no density.
    """
    fields = context.fields
    driver = at_most_one(fields, "k_inf", "frequency", "wavelength")
    if profile_range:
        return _under_profile(context, entries, profile_range)
    if "halfspace" in fields and not (set(entries) == {"density"} and driver in ("k_inf", None)):
        at_most_one(fields, "k_inf", "halfspace")
        return read_material(context, fields["halfspace"], entries)
    if driver == "k_inf":
        return Material(wave_value(context, fields[driver]), read_density(context, entries, None))
    if driver:
        example = "velocity: 2500" if driver == "frequency" else "index: 3.5"
        has_matrix = "operator" in fields and fields["operator"].has_key("matrix")
        other = " Or give `operator.weight`." if has_matrix else ""
        fields[driver].fail(
            f"needs `halfspace` too. Add it, as in `halfspace: {{{example}}}`.{other}"
        )
    _require_k_inf(context)
    return Material(0j, read_density(context, entries, None)) if entries else None


def _require_k_inf(context: Context) -> None:
    """Refuse a config that gives `N`, because the operator that `N` defines needs `k_inf`."""
    if "N" in context.fields:
        context.root.fail(
            "the key `k_inf` is missing. Add the half-space's wave number, as in `k_inf: 15`, "
            "or give `frequency` and `halfspace`."
        )


def k_inf_without_halfspace(
    context: Context, profile_range: "ProfileRange | None", layers: Node | None
) -> complex | None:
    """Return `k_inf` for a medium that has no half-space, or None if nothing gives a wave number.

    Unless the config states it, it is the real part of k at the top of `profile_range`, or in the
    first of the `layers`.
    """
    if "k_inf" in context.fields:
        return wave_value(context, context.fields["k_inf"])
    k: complex | None
    if profile_range:
        k = _material(context, profile_range, profile_range.top).k
    else:
        k = first_wave_number(context, layers)
    if k is None:
        _require_k_inf(context)
        return None
    context.notes.append(f"There is no half-space, so k_inf is the first layer's: {k.real:.10g}.")
    return complex(k.real)


def _material(context: Context, profile_range: "ProfileRange", depth: float) -> Material:
    """Return the profile's material just below `depth`, at the config's frequency."""
    one = profile_range.profile.just_below(np.array([depth]))
    k, shear_k = one.wave_numbers(context.fields["frequency"].positive())
    return Material(complex(k[0]), float(one.density[0]), complex(shear_k[0]))


def _under_profile(
    context: Context, entries: dict[str, Node], profile_range: "ProfileRange"
) -> Material:
    """Return the half-space's material: `halfspace` if given, or else the profile's at `bottom`."""
    at_bottom = _material(context, profile_range, profile_range.bottom)
    if "halfspace" not in context.fields:
        velocity = profile_range.below.velocity[0]
        context.notes.append(f"The half-space has the velocity just under `bottom`, {velocity:g}.")
        if profile_range.is_open_ended:
            context.warnings.append(
                "The table of layers has no last row of thickness 0, so its last layer goes on for "
                "ever. If the file is not cut short, add such a row, or give `halfspace`."
            )
        if profile_range.has_density:
            return at_bottom
        return Material(at_bottom.k, None, at_bottom.shear_k)
    node = context.fields["halfspace"]
    given = read_material(context, node, entries)
    if given.density is not None and profile_range.has_density:
        if (
            not 1 / DENSITY_UNIT_RATIO
            < abs(given.density / (at_bottom.density or 1))
            < DENSITY_UNIT_RATIO
        ):
            context.refuse_unless_allowed(
                "high-contrast",
                node,
                f"its density is {given.density:g}, and the profile's {at_bottom.density:g}. Give "
                "the two in the same unit.",
            )
        return given
    if given.density is not None:
        entries["density"].fail(
            "has no effect, since the profile has no density to compare it with. Give the profile "
            "a column of densities, or remove it."
        )
    if profile_range.has_density:
        context.notes.append(
            f"`halfspace` gives no density, so it has the profile's last, {at_bottom.density:g}."
        )
    return Material(
        given.k, at_bottom.density if profile_range.has_density else None, given.shear_k
    )
