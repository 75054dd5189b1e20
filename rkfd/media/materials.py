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
    """A uniform material at one frequency, under exp(+iwt).

    For the TM polarization, the permittivity takes the place of the density.
    """

    k: complex
    density: complex | None = None  # None where it is not stated
    shear_k: complex = 0.0  # 0 in a fluid


def lossy(k: Conjugable, loss: Array | float) -> Conjugable:
    """Return the wave number `k` with attenuation added, under exp(+iwt). `loss` is 1/Q."""
    return k * (1 - 0.5j * loss)


def frequency_for(context: Context, node: Node) -> float:
    """Return the config's `frequency`, or refuse the entry `node` that needs it."""
    if "frequency" not in context.fields:
        node.fail("velocities need `frequency`. Add it, in place of `k_inf` or `wavelength`.")
    return context.fields["frequency"].positive()


def vacuum_wave_number(context: Context, node: Node, what: str) -> float:
    """Return 2π over the config's `wavelength`, or refuse the entry `node` if there is none.

    `what` names the thing that needs it, and starts the message.
    """
    if "wavelength" not in context.fields:
        node.fail(f"{what} needs `wavelength`. Add it, in place of `k_inf` or `frequency`.")
    return 2 * math.pi / context.fields["wavelength"].positive()


def is_tm(context: Context) -> bool:
    """Return whether the config asks for the TM polarization, and refuse an invalid
    `polarization`."""
    key = at_most_one(context.fields, "polarization", "polarisation")
    if key is None:
        return False
    vacuum_wave_number(context, context.fields[key], "a polarization is electromagnetic, so it")
    return context.fields[key].choice(("te", "tm")) == "tm"


def read_material(context: Context, node: Node, fields: dict[str, Node]) -> Material:
    """Read the material that the config's mapping `node`, with these `fields`, describes."""
    kind = at_most_one(fields, *WAVE_KEYS) or node.fail(f"needs one of {', '.join(WAVE_KEYS)}.")
    k = _wave_number(context, fields[kind], kind, fields.get("q"))
    shear_k = _shear_wave_number(context, fields, k)
    return Material(k, read_density(context, fields, k), shear_k)


def read_density(context: Context, fields: dict[str, Node], k: complex | None) -> complex | None:
    """Return a material's density from its `fields`, or None if it is not stated.

    For the TM polarization this is the permittivity, which follows from its wave number `k`.
    """
    if is_tm(context):
        node = fields.get("density") or next(iter(fields.values()))
        if "density" in fields:
            node.fail("with `polarization: tm` the permittivity takes its place. Remove it.")
        if not k:
            node.fail("`polarization: tm` needs an `index` or `permittivity` other than 0 here.")
        return (k / vacuum_wave_number(context, node, "the TM polarization")) ** 2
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
    """Read a wave number, velocity or index under exp(+iwt), and refuse a negative real part."""
    value = complex(context.working(node.number()))
    if value.real < 0:
        node.fail(f"{quoted(node.value)} is negative. Give a value whose real part is 0 or more.")
    return value


def decaying_root(square: complex) -> complex:
    """Return the wave number k for a given k². A negative k² gives the root whose field decays."""
    k = cmath.sqrt(square)
    return k if k.real else -1j * abs(k)


def _wave_number(context: Context, node: Node, kind: str, q: Node | None) -> complex:
    """Return the wave number for a config's value of this `kind`, one of the `WAVE_KEYS`.

    `q` is the entry with its quality factor, or None for no added loss.
    """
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
    """Return a material's S wave number, or 0 for a fluid. It must exceed `k`, that of the P
    wave."""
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
