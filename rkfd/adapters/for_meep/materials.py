"""Read the materials at the nodes of Meep's cell, before its structure is built."""

import copy
import math
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from rkfd.adapters.for_meep.cell import Cell
from rkfd.adapters.seen import METAL, CannotFit
from rkfd.arrays import Array
from rkfd.media.medium import Medium
from rkfd.media.model import NodeValues
from rkfd.physics.in_time.light import pole_keys

OFF_THE_NODE = 1e-3  # in pixels: a face of a block often lies on a node
SUBPIXELS = 8  # along each axis of a side


class Matter(NamedTuple):
    """All of a material but its permittivity."""

    permeability: float = 1.0
    conductivity: float = 0.0
    poles: tuple[tuple[float, float, float], ...] = ()  # strength, damping and resonance
    left_out: str = ""  # what else it is


@dataclass(frozen=True, eq=False)
class Filling:
    """On every node of the cell, the layers' too."""

    permittivity: Array  # at high frequencies
    kinds: Array  # into `matter`
    matter: list[Matter]
    examples: list[Any]  # a medium of each kind

    def medium(self, where: tuple[slice, ...]) -> Medium:
        permittivity, kinds = self.permittivity[where], self.kinds[where]
        is_metal, table = permittivity == METAL, np.array([x[:2] for x in self.matter])
        arrays = {"velocity": 1 / np.sqrt(permittivity * table[kinds, 0])}
        arrays["light_speed"] = np.array(1.0)
        tables = {"permeability": table[:, 0]} if np.any(table[kinds, 0] != 1) else {}
        count = max(len(self.matter[kind].poles) for kind in np.unique(kinds))
        *names, last = pole_keys(count + 1)
        for index, keys in enumerate(names):
            terms = np.array([(*x.poles, *[(0, 0, 0)] * count)[index] for x in self.matter], float)
            strength, damping, resonance = terms.T
            tables |= dict(zip(keys, (strength, 0 * strength, damping, resonance), strict=True))
        if np.any(slope := permittivity * (table[kinds, 1] + METAL**0.5 * is_metal)):
            arrays |= dict.fromkeys(last, np.array(0.0)) | {last[1]: slope}
        arrays |= {"material": kinds} if tables else {}
        return Medium(kinds.shape, {key: NodeValues(x) for key, x in arrays.items()}, tables)


def filling_of(cell: Cell) -> Filling:
    meep, sim = import_module("meep"), copy.copy(cell.sim)
    examples = {Matter(): meep.Medium()}

    def marked(material: Any) -> Any:
        """A medium whose permittivity is the number of this one's kind, from 1."""
        if isinstance(material, meep.MaterialGrid):
            return marked(max(material.medium1, material.medium2, key=_matter))
        if callable(material) and not getattr(material, "eps", False):

            def function(point: Any) -> Any:
                return marked(material(point))

            vars(function).update(eps=False, do_averaging=False)
            return function
        kind = _matter(material) if isinstance(material, meep.Medium) else Matter()
        examples.setdefault(kind, material)
        return meep.Medium(epsilon=1 + list(examples).index(kind))

    if function := sim.material_function or sim.epsilon_func:
        sim.default_material = function
    sim.default_material = sim.epsilon_input_file or sim.default_material
    permittivity = _sampled(sim, cell, _nodes(cell))
    if sim.eps_averaging:
        _smooth_sides(permittivity, sim, cell)
    sim.default_material, sim.extra_materials = marked(sim.default_material), []
    sim.geometry = [copy.copy(shape) for shape in sim.geometry]
    for shape in sim.geometry:
        shape.material = marked(shape.material)
    has_functions = any(map(callable, (sim.default_material, *(x.material for x in sim.geometry))))
    kinds = np.zeros(permittivity.shape, np.int32)
    if has_functions or len(examples) > 1:
        kinds += np.rint(_sampled(sim, cell, _nodes(cell))).astype(np.int32) - 1
    permittivity[permittivity < -METAL] = METAL
    if not np.all(permittivity > 0):
        raise CannotFit("a permittivity is not positive, and not that of `mp.metal`")
    return Filling(permittivity, kinds, list(examples), list(examples.values()))


def _nodes(cell: Cell) -> list[Array]:
    return [np.arange(x.pixels + (x.pixels > 1)) + OFF_THE_NODE for x in cell.axes]


def _smooth_sides(permittivity: Array, sim: Any, cell: Cell) -> None:
    """Meep averages over each pixel, which moves a guide's modes by more than a layer forgives.

    The mean is taken across each side, and holds as far inwards as the material does not change.
    """
    shifts, plain = (np.arange(SUBPIXELS) + 0.5) / SUBPIXELS - 0.5, permittivity.copy()
    for axis, end in np.argwhere(cell.widths):
        along = [np.add.outer(x, shifts if len(x) > 1 else 0).ravel() for x in _nodes(cell)]
        along[axis] = _nodes(cell)[axis][:: -1 if end else 1][[cell.widths[axis, end]]]
        face = _sampled(sim, cell, along)
        counts = [1 if a == axis else n for a, n in enumerate(plain.shape)]
        face = face.reshape(
            [k for n, all_ in zip(counts, face.shape, strict=True) for k in (n, all_ // n)]
        )
        within = tuple(range(1, face.ndim, 2))
        is_mixed = (np.ptp(face, axis=within) > 0) & (face.min(axis=within) > 0)
        old, new, mean, is_mixed = (
            np.moveaxis(x, axis, 0)[:: -1 if end else 1]
            for x in (plain, permittivity, face.mean(axis=within), is_mixed)
        )
        is_same = np.logical_and.accumulate(old == old[cell.widths[axis, end]])
        np.copyto(new, mean, where=is_same & is_mixed)


def _sampled(sim: Any, cell: Cell, pixels: list[Array]) -> Array:
    meep = import_module("meep")
    ticks = [np.array([float(x)]) for x in sim.geometry_center]
    for index, axis in enumerate(cell.axes):
        if axis.pixels > 1:
            ticks[axis.direction] = cell.places(
                index, np.clip(pixels[index], 0.01, axis.pixels - 0.01)
            )
    level = meep.verbosity(0)  # it would list the shapes again
    try:
        values = np.reshape(sim.get_epsilon_grid(*ticks).real, [len(x) for x in ticks])
    finally:
        meep.verbosity(level)
    order = [axis.direction for axis in cell.axes]
    values = values.transpose(*order, *{0, 1, 2} - set(order))
    return np.array(values.reshape(values.shape[: len(order)]))


def _matter(medium: Any) -> Matter:
    meep, poles = import_module("meep"), []
    tensors = [
        (medium.epsilon_diag, medium.epsilon_offdiag),
        (medium.mu_diag, medium.mu_offdiag),
        (medium.D_conductivity_diag, medium.D_conductivity_offdiag),
        *((x.sigma_diag, x.sigma_offdiag) for x in medium.E_susceptibilities),
    ]
    usual = meep.LorentzianSusceptibility, meep.DrudeSusceptibility
    for pole in (x for x in medium.E_susceptibilities if type(x) in usual):
        square = (2 * math.pi * pole.frequency) ** 2
        resonance = square * (type(pole) is usual[0])
        poles.append((pole.sigma_diag.x * square, 2 * math.pi * pole.gamma, resonance))
    powers = medium.E_chi2_diag, medium.E_chi3_diag, medium.H_chi2_diag, medium.H_chi3_diag
    faults = {
        "is anisotropic": any(len(set(diagonal)) > 1 or any(rest) for diagonal, rest in tensors),
        "is nonlinear": any(any(x) for x in powers),
        "is gyrotropic, noisy or an atom": len(poles) < len(medium.E_susceptibilities),
        "has magnetic loss": bool(medium.H_susceptibilities) or any(medium.B_conductivity_diag),
        "has gain": medium.D_conductivity_diag.x < 0 or min(map(min, poles), default=0) < 0,
        "has no positive permeability": medium.mu_diag.x <= 0,
    }
    left_out = next((text for text, is_found in faults.items() if is_found), "")
    return Matter(abs(medium.mu_diag.x) or 1, medium.D_conductivity_diag.x, (*poles,), left_out)
