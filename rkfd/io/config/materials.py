"""Wave numbers from the user's own terms: c, k, velocity and q, or a refractive index."""

import math
from dataclasses import dataclass

from rkfd.arrays import Array
from rkfd.io.config.context import Context
from rkfd.io.node import LARGEST, Node, at_most_one
from rkfd.io.numbers import quoted

MATERIAL_KEYS = ("velocity", "index", "density", "q")


@dataclass(frozen=True)
class Background:
    """The half-space. `k_inf` is None where the operator is A itself."""

    k_inf: complex | None
    density: float = 1.0


def from_velocity(frequency: float, velocity: Array | complex, loss: Array | float) -> Array:
    """k under exp(+iwt), where `loss` is 1/q."""
    return 2 * math.pi * frequency / velocity * (1 - 0.5j * loss)  # type: ignore[return-value]


def frequency_for(context: Context, node: Node) -> float:
    if "frequency" not in context.fields:
        node.fail("velocities need `frequency`. Add it, in place of `k_inf` or `wavelength`.")
    return context.fields["frequency"].positive()


def wave_number(
    context: Context, node: Node, fields: dict[str, Node], kinds: tuple[str, ...]
) -> complex:
    """k under exp(+iwt), for a layer or the half-space."""
    kind = at_most_one(fields, *kinds) or node.fail(f"needs one of {', '.join(kinds)}.")
    loss = 1 / fields["q"].positive() if "q" in fields else 0.0
    value = wave_value(context, fields[kind])
    if kind == "velocity":
        if value.real < 1 / LARGEST:
            fields[kind].fail(
                f"{quoted(fields[kind].value)} is not positive. Give a velocity above 0."
            )
        k = complex(from_velocity(frequency_for(context, fields[kind]), value, loss))
    elif kind == "index":
        if "wavelength" not in context.fields:
            fields[kind].fail(
                "an index needs `wavelength`. Add it, in place of `k_inf` or `frequency`."
            )
        k = 2 * math.pi * value / context.fields["wavelength"].positive() * (1 - 0.5j * loss)
    else:
        k = value * (1 - 0.5j * loss)
    if abs(k) > LARGEST:
        fields[kind].fail(f"gives a wave number above {LARGEST:g}. Check the units.")
    return k


def wave_value(context: Context, node: Node) -> complex:
    value = complex(context.working(node.number()))
    if value.real < 0:
        node.fail(f"{quoted(node.value)} is negative. Give a value whose real part is 0 or more.")
    return value


def read_background(context: Context) -> Background | None:
    """None where a profile is to supply the half-space."""
    fields = context.fields
    driver = at_most_one(fields, "k_inf", "frequency", "wavelength")
    at_most_one(fields, "k_inf", "halfspace")
    if "halfspace" in fields:
        node = fields["halfspace"]
        material = node.fields(MATERIAL_KEYS)
        density = material["density"].positive() if "density" in material else 1.0
        return Background(wave_number(context, node, material, ("velocity", "index")), density)
    if "profile" in fields:
        frequency_for(context, fields["profile"])
        return None
    if driver == "k_inf":
        return Background(wave_value(context, fields["k_inf"]))
    if driver:
        example = "velocity: 2500" if driver == "frequency" else "index: 3.5"
        fields[driver].fail(f"needs `halfspace` too. Add it, as in `halfspace: {{{example}}}`.")
    if "N" in fields:
        context.root.fail(
            "the key `k_inf` is missing. Add the half-space's wave number, as in `k_inf: 15`, "
            "or give `frequency` and `halfspace`."
        )
    return Background(None)
