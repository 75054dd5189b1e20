"""A material from the user's own terms: c, k, velocity and q, an index or a permittivity."""

import cmath
import math
from dataclasses import dataclass

from rkfd.arrays import Array
from rkfd.config.context import Context
from rkfd.config.node import LARGEST, Node, at_most_one
from rkfd.conventions import Conjugable
from rkfd.formats.numbers import quoted

WAVE_KEYS = ("k", "velocity", "index", "permittivity")
MATERIAL_KEYS = (*WAVE_KEYS, "density", "q", "shear_velocity", "shear_q")
LOWEST_SPEED_RATIO = math.sqrt(4 / 3)  # of P to S: below it the bulk modulus is negative


@dataclass(frozen=True)
class Material:
    """Under exp(+iwt). For TM light the density is the permittivity."""

    k: complex
    density: complex | None = None  # None where it is not stated
    shear_k: complex = 0.0  # 0 in a fluid


def lossy(k: Conjugable, loss: Array | float) -> Conjugable:
    """A wave number under exp(+iwt), where `loss` is 1/q."""
    return k * (1 - 0.5j * loss)


def frequency_for(context: Context, node: Node) -> float:
    if "frequency" not in context.fields:
        node.fail("velocities need `frequency`. Add it, in place of `k_inf` or `wavelength`.")
    return context.fields["frequency"].positive()


def vacuum_wave_number(context: Context, node: Node, what: str) -> float:
    if "wavelength" not in context.fields:
        node.fail(f"{what} needs `wavelength`. Add it, in place of `k_inf` or `frequency`.")
    return 2 * math.pi / context.fields["wavelength"].positive()


def is_tm(context: Context) -> bool:
    key = at_most_one(context.fields, "polarization", "polarisation")
    if key is None:
        return False
    vacuum_wave_number(context, context.fields[key], "a polarization is for light, so it")
    return context.fields[key].choice(("te", "tm")) == "tm"


def read_material(context: Context, node: Node, fields: dict[str, Node]) -> Material:
    kind = at_most_one(fields, *WAVE_KEYS) or node.fail(f"needs one of {', '.join(WAVE_KEYS)}.")
    k = _wave_number(context, fields[kind], kind, fields.get("q"))
    shear_k = _shear_wave_number(context, fields, k)
    return Material(k, read_density(context, fields, k), shear_k)


def read_density(context: Context, fields: dict[str, Node], k: complex | None) -> complex | None:
    if is_tm(context):
        node = fields.get("density") or next(iter(fields.values()))
        if "density" in fields:
            node.fail("with `polarization: tm` the permittivity takes its place. Remove it.")
        if not k:
            node.fail("`polarization: tm` needs an `index` or `permittivity` other than 0 here.")
        return (k / vacuum_wave_number(context, node, "TM light")) ** 2
    if "density" not in fields:
        return None
    density = context.working(fields["density"].number())
    if abs(density) < 1 / LARGEST:
        fields["density"].fail("is zero, or nearly. For a free surface, use `halfspace: free`.")
    if density.real < 0:
        context.warnings.append(
            f"{fields['density'].path} is negative, as only a metamaterial's is. Check the sign."
        )
    return density


def wave_value(context: Context, node: Node) -> complex:
    value = complex(context.working(node.number()))
    if value.real < 0:
        node.fail(f"{quoted(node.value)} is negative. Give a value whose real part is 0 or more.")
    return value


def decaying_root(square: complex) -> complex:
    """k from k². A negative square gives a field that decays."""
    k = cmath.sqrt(square)
    return k if k.real else -1j * abs(k)


def _wave_number(context: Context, node: Node, kind: str, q: Node | None) -> complex:
    loss = 1 / q.positive() if q else 0.0
    if kind == "permittivity":
        value = decaying_root(context.working(node.number()))
    else:
        value = wave_value(context, node)
    if kind == "velocity":
        if value.real < 1 / LARGEST:
            node.fail(f"{quoted(node.value)} is not positive. Give a velocity above 0.")
        k = 2 * math.pi * frequency_for(context, node) / value
    elif kind == "k":
        k = value
    else:
        vacuum_wave_number(context, node, "an index" if kind == "index" else "a permittivity")
        k = 2 * math.pi * value / context.fields["wavelength"].positive()
    k = lossy(k, loss)
    if abs(k) > LARGEST:
        node.fail(f"gives a wave number above {LARGEST:g}. Check the units.")
    return k


def _shear_wave_number(context: Context, fields: dict[str, Node], k: complex) -> complex:
    node = fields.get("shear_velocity")
    if node is None or node.number() == 0:
        if "shear_q" in fields:
            fields["shear_q"].fail("goes with a `shear_velocity` above 0. Add that, or remove it.")
        return 0.0
    if "velocity" not in fields:
        node.fail("needs the P speed too. Give it as `velocity`.")
    shear_k = _wave_number(context, node, "velocity", fields.get("shear_q"))
    if shear_k.real <= k.real:
        node.fail(
            f"{quoted(node.value)} is not below the P speed, {quoted(fields['velocity'].value)}. "
            "Check that the two are not swapped, and are in one unit."
        )
    if shear_k.real < LOWEST_SPEED_RATIO * k.real:
        context.warnings.append(
            f"{node.path} is above 0.866 of the P speed, so the bulk modulus is negative."
        )
    return shear_k
