"""Decide whether a run can have a fitted PML, and which pixels of each side it may fill.

Each check lists what is supported, and raises `CannotFit` for anything else.
"""

import inspect
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np

from rkfd.adapters.for_meep.cell import Cell, from_wall
from rkfd.adapters.for_meep.materials import CellMaterials, listed_media, sample_pixel
from rkfd.adapters.reading import CannotFit
from rkfd.arrays import Array

# The arguments of `Simulation` that are read, or that leave the equations as they are.
KNOWN_OPTIONS = """
    self cell_size resolution geometry sources eps_averaging dimensions boundary_layers symmetries
    force_complex_fields default_material m k_point kz_2d extra_materials material_function
    epsilon_func epsilon_input_file progress_interval subpixel_tol subpixel_maxeval
    loop_tile_base_db loop_tile_base_eh ensure_periodicity num_chunks Courant filename_prefix
    accurate_fields_near_cylorigin output_volume output_single_precision geometry_center
    force_all_components split_chunks_evenly chunk_layout collect_stats
"""
# The attributes of `Medium` that may be nonzero.
KNOWN_TRAITS = """
    epsilon_diag epsilon_offdiag mu_diag mu_offdiag E_susceptibilities D_conductivity_diag
    valid_freq_range
"""
KNOWN_SOURCES = (
    "Source",
    "EigenModeSource",
    "GaussianBeamSource",
    "GaussianBeam2DSource",
    "GaussianBeam3DSource",
)
# In pixels. Meep rounds the cell's size to whole pixels, and moves an odd cell by half of one, so
# what the user puts on a layer's face may lie this far inside it.
ROUNDING_SHIFT = 0.76
THINNEST = 3  # the fewest pixels of a PML in which a change of material can be detected


def check_settings(cell: Cell, sources: Sequence[Any]) -> None:
    """Raise `CannotFit` if the simulation's arguments, PMLs, media or sources are unsupported."""
    meep, sim = import_module("meep"), cell.sim
    if sim.gv.dim not in (meep.D1, meep.D2, meep.D3):
        raise CannotFit("it is cylindrical")
    for name in inspect.signature(meep.Simulation.__init__).parameters:
        if name not in KNOWN_OPTIONS.split() and np.any(list(np.ravel(getattr(sim, name, 0)))):
            raise CannotFit(f"it has `{name}`")
    _check_layers(cell)
    for medium in listed_media(sim):
        _check_medium(medium)
    if not sources:
        raise CannotFit("it starts without a source, so its frequencies are not known")
    for source in sources:
        if type(source).add_source not in [getattr(meep, x).add_source for x in KNOWN_SOURCES]:
            raise CannotFit(f"it has a source of the class `{type(source).__name__}`")


def _check_layers(cell: Cell) -> None:
    """Raise `CannotFit` unless the boundary layers are default PMLs of a usable thickness."""
    meep = import_module("meep")
    usual = meep.PML(1)
    for layer in cell.sim.boundary_layers:
        if isinstance(layer, meep.Absorber):
            raise CannotFit("it has an `Absorber`")
        for name in "pml_profile", "R_asymptotic", "mean_stretch":
            if getattr(layer, name) != getattr(usual, name):
                raise CannotFit(f"its PML has a `{name}` of your own")
    if not cell.widths.any():
        raise CannotFit("it has no PML")
    if np.any((cell.widths > 0) & (cell.thicknesses < THINNEST)):
        raise CannotFit(f"its PML has fewer than {THINNEST} pixels")
    if cell.sim.k_point and np.any(np.count_nonzero(cell.widths, axis=1) == 1):
        raise CannotFit("with its `k_point` an axis wraps round, and has a PML at one end only")
    if np.any(cell.widths.any(axis=1) & (cell.shape < cell.widths.sum(axis=1) + 2)):
        raise CannotFit("its PMLs leave no room between them")


def _check_medium(medium: Any) -> None:
    """Raise `CannotFit` unless a `Medium` is linear and passive, with supported kinds of loss.

    This applies anywhere in the cell, since a nonlinear or active medium generates new frequencies.
    """
    meep = import_module("meep")
    for name in vars(meep.Medium()):
        if name not in KNOWN_TRAITS.split() and np.any(list(np.ravel(getattr(medium, name)))):
            kind = "is nonlinear" if "chi" in name else f"has `{name.removesuffix('_diag')}`"
            raise CannotFit(f"one of its materials {kind}")
    if len(set(medium.D_conductivity_diag)) > 1:
        raise CannotFit("one of its materials has an anisotropic conductivity")
    losses = list(medium.D_conductivity_diag)
    for pole in medium.E_susceptibilities:
        if type(pole) not in (meep.LorentzianSusceptibility, meep.DrudeSusceptibility):
            raise CannotFit(f"one of its materials has a `{type(pole).__name__}`")
        losses += [pole.gamma, *pole.sigma_diag]
    if min(losses) < 0:
        raise CannotFit("one of its materials has gain")


def free_widths(
    materials: CellMaterials, sources: Sequence[Any], monitors: Sequence[Array]
) -> Array:
    """Return how many pixels from each wall a fitted PML may reach, with shape (axes, 2).

    The value is 0 on a side that has no PML or is covered by metal. Meep interpolates what lies on
    a PML's face from points up to a pixel inside it, and the fitted PML begins beyond those points.
    `monitors` has the ends of each monitor in pixels.
    """
    cell = materials.cell
    widths = np.floor(cell.thicknesses).astype(int)
    for side in cell.sides.values():
        if widths[side] and materials.is_closed(side):
            widths[side] = 0
    if not widths.any():
        raise CannotFit("metal covers all of its PML")
    changing = changing_sides(materials)
    if changing:
        raise CannotFit(f"the material changes inside the PML ({', '.join(changing)})")
    for side in cell.sides.values():
        if widths[side]:
            widths[side] = min(widths[side], materials.unchanged_pixels(side).stop)
    for source in sources:
        clearances = cell.clearances(cell.corners(source.center, source.size))
        clearances[_crossed_axes(materials, source)] = np.inf
        widths = _clear_of(cell, widths, clearances, "a source", _is_on_nodes(cell, source))
    widths = clear_of_monitors(cell, widths, monitors)
    for side in cell.sides.values():
        widths[side] = min(widths[image] for image in cell.images(side))
    return widths


def clear_of_monitors(cell: Cell, widths: Array, monitors: Sequence[Array]) -> Array:
    """Return `widths` reduced so that no monitor interpolates from inside a fitted PML."""
    for corners in monitors:
        widths = _clear_of(cell, widths, cell.clearances(corners), "a monitor", False)
    return widths


def _clear_of(
    cell: Cell, widths: Array, clearances: Array, what: str, is_on_nodes: Array | bool
) -> Array:
    """Return `widths` reduced so that the fitted PMLs stay clear of one source or monitor.

    `clearances` has its distance in pixels from each wall. Half a pixel more is kept free unless it
    `is_on_nodes`. If it lies inside the user's PML, `CannotFit` is raised, and names it as `what`.
    """
    entered = cell.names_of((widths > 0) & (cell.thicknesses - clearances > ROUNDING_SHIFT))
    if entered:
        raise CannotFit(f"{what} reaches into the PML ({', '.join(entered)})")
    untouched = np.floor(clearances - np.where(is_on_nodes, 0, 0.5))
    return np.where(widths > 0, np.minimum(widths, untouched), 0).astype(int)


def hidden_widths(materials: CellMaterials, widths: Array) -> Array:
    """Return the pixels by each wall that a fitted PML must leave out, with shape (axes, 2).

    The material changes in those pixels, because a shape as large as the cell ends there.
    """
    cell, hidden = materials.cell, np.zeros_like(widths)
    for side in cell.sides.values():
        if widths[side]:
            hidden[side] = max(materials.unchanged_pixels(x).start for x in cell.images(side))
    if np.any((widths > 0) & (widths <= hidden)):
        raise CannotFit("no pixel of its PML is left to fit")
    return hidden


def changing_sides(materials: CellMaterials) -> tuple[str, ...]:
    """Return the names of the sides in whose PML the material changes along the normal.

    A change at the face or at the wall does not count. An interface on the face shows in the first
    pixel, and after `ROUNDING_SHIFT` in the second.
    """
    cell = materials.cell

    def changes(side: tuple[int, int]) -> bool:
        pixels = materials.unchanged_pixels(side)
        width = int(cell.thicknesses[side])
        if pixels.stop < width - 2 or len(pixels) < min(THINNEST, width - 1):
            return True
        if not pixels.start:
            return False
        centres = (np.column_stack([cell.pixels(x.center)] * 2) for x in cell.sim.geometry)
        # A small body lies by the wall, which is not the end of a large shape.
        return any(abs(cell.clearances(x)[side]) <= pixels.start for x in centres)

    return tuple(
        name
        for name, side in cell.sides.items()
        if cell.thicknesses[side] >= THINNEST and not materials.is_closed(side) and changes(side)
    )


def is_plane_wave(cell: Cell, source: Any) -> Array:
    """Return, for each axis, whether the source is a uniform plane wave across the whole cell.

    As Meep's manual advises, such a source needs `is_integrated` and a `k_point`, here with no
    phase along that axis.
    """
    meep, k_point = import_module("meep"), cell.sim.k_point
    is_uniform = not (source.amp_func or source.amp_func_file or source.amp_data is not None)
    if not (k_point and is_uniform and type(source) is meep.Source and source.src.is_integrated):
        return np.zeros(len(cell.axes), bool)
    lengths = np.ptp(cell.corners(source.center, source.size), axis=1)
    has_no_phase = [k_point[axis.coordinate] == 0 for axis in cell.axes]
    return (np.abs(lengths - cell.shape) < 1e-3) & has_no_phase


def _crossed_axes(materials: CellMaterials, source: Any) -> Array:
    """Return, for each axis, whether the source may harmlessly cross both of its PMLs.

    A plane wave is not affected by the two PMLs that it crosses, if they hold the same material.
    """
    is_crossed = is_plane_wave(materials.cell, source)
    for axis in np.flatnonzero(is_crossed).tolist():
        first, last = (
            from_wall(materials.dispersed_permittivity, side)[sample_pixel(materials.cell, side)]
            for side in ((axis, 0), (axis, 1))
        )
        is_crossed[axis] = np.allclose(first, last)
    return is_crossed


def _is_on_nodes(cell: Cell, source: Any) -> Array:
    """Return whether the source's component lies on whole pixels, with shape (axes, 1)."""
    meep = import_module("meep")
    if type(source) is not meep.Source:
        return np.zeros((len(cell.axes), 1), bool)
    shift = cell.sim.gv.iyee_shift(source.component)
    return np.array([[x.pixels == 1 or shift.in_direction(x.direction) == 0] for x in cell.axes])
