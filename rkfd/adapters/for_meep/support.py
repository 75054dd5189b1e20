"""The runs whose PML a fitted one may replace, and the pixels of each side that it may fill.

Each check lists what is supported, and raises `CannotFit` for anything else.
"""

import inspect
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np

from rkfd.adapters.for_meep.cell import Cell, slab
from rkfd.adapters.for_meep.materials import Filling, listed_media, sample_pixel
from rkfd.adapters.seen import CannotFit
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
THINNEST = 3  # pixels, in which it can be seen whether the material changes


def check_settings(cell: Cell, sources: Sequence[Any]) -> None:
    """What the simulation's own arguments tell, before its structure is read."""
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
        raise CannotFit("its layers leave no room between them")


def _check_medium(medium: Any) -> None:
    """Anywhere in the cell, since a nonlinear or active medium makes frequencies of its own."""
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


def free_widths(filling: Filling, sources: Sequence[Any], monitors: Sequence[Array]) -> Array:
    """Axes × ends: how far from each wall a fitted PML may reach, or 0 where metal closes a side.

    Meep interpolates what lies on a layer's face from points up to a pixel inside the layer. The
    fitted PML then begins beyond those points. `monitors` has the corners of each.
    """
    cell = filling.cell
    widths = np.floor(cell.thicknesses).astype(int)
    for side in cell.sides.values():
        if widths[side] and filling.is_closed(side):
            widths[side] = 0
    if not widths.any():
        raise CannotFit("metal covers all of its PML")
    changing = changing_sides(filling)
    if changing:
        raise CannotFit(f"the material changes inside the PML ({', '.join(changing)})")
    for side in cell.sides.values():
        if widths[side]:
            widths[side] = min(widths[side], filling.unchanged_pixels(side).stop)
    for source in sources:
        clearances = cell.clearances(cell.corners(source.center, source.size))
        clearances[_crossed_axes(filling, source)] = np.inf
        widths = _clear_of(cell, widths, clearances, "a source", _is_on_nodes(cell, source))
    widths = clear_of_monitors(cell, widths, monitors)
    for side in cell.sides.values():
        widths[side] = min(widths[image] for image in cell.images(side))
    return widths


def clear_of_monitors(cell: Cell, widths: Array, monitors: Sequence[Array]) -> Array:
    """The widths, less the pixels from which monitors with these corners interpolate."""
    for corners in monitors:
        widths = _clear_of(cell, widths, cell.clearances(corners), "a monitor", False)
    return widths


def _clear_of(
    cell: Cell, widths: Array, clearances: Array, what: str, is_on_nodes: Array | bool
) -> Array:
    entered = cell.names_of((widths > 0) & (cell.thicknesses - clearances > ROUNDING_SHIFT))
    if entered:
        raise CannotFit(f"{what} reaches into the PML ({', '.join(entered)})")
    untouched = np.floor(clearances - np.where(is_on_nodes, 0, 0.5))
    return np.where(widths > 0, np.minimum(widths, untouched), 0).astype(int)


def hidden_widths(filling: Filling, widths: Array) -> Array:
    """Axes × ends: the pixels by each wall in which a shape ends. A fitted PML ends before them."""
    cell, hidden = filling.cell, np.zeros_like(widths)
    for side in cell.sides.values():
        if widths[side]:
            hidden[side] = max(filling.unchanged_pixels(x).start for x in cell.images(side))
    if np.any((widths > 0) & (widths <= hidden)):
        raise CannotFit("no pixel of its PML is left to fit")
    return hidden


def changing_sides(filling: Filling) -> tuple[str, ...]:
    """Those in whose layer the material changes along the normal, other than on its face or wall.

    An interface on the face shows in the first pixel, and after `ROUNDING_SHIFT` in the second.
    """
    cell = filling.cell

    def changes(side: tuple[int, int]) -> bool:
        pixels = filling.unchanged_pixels(side)
        width = int(cell.thicknesses[side])
        if pixels.stop < width - 2 or len(pixels) < min(THINNEST, width - 1):
            return True
        if not pixels.start:
            return False
        centres = (np.column_stack([cell.pixels(x.center)] * 2) for x in cell.sim.geometry)
        return any(abs(cell.clearances(x)[side]) <= pixels.start for x in centres)  # a small body

    return tuple(
        name
        for name, side in cell.sides.items()
        if cell.thicknesses[side] >= THINNEST and not filling.is_closed(side) and changes(side)
    )


def is_plane_wave(cell: Cell, source: Any) -> Array:
    """By axis: whether it wraps round the whole cell without changing, as Meep's manual advises."""
    meep, k_point = import_module("meep"), cell.sim.k_point
    is_even = not (source.amp_func or source.amp_func_file or source.amp_data is not None)
    if not (k_point and is_even and type(source) is meep.Source and source.src.is_integrated):
        return np.zeros(len(cell.axes), bool)
    lengths = np.ptp(cell.corners(source.center, source.size), axis=1)
    has_no_phase = [k_point[axis.coordinate] == 0 for axis in cell.axes]
    return (np.abs(lengths - cell.shape) < 1e-3) & has_no_phase


def _crossed_axes(filling: Filling, source: Any) -> Array:
    """A plane wave does not see the two layers that it crosses, if they hold the same material."""
    is_crossed = is_plane_wave(filling.cell, source)
    for axis in np.flatnonzero(is_crossed).tolist():
        first, last = (
            slab(filling.dispersed_permittivity, side)[sample_pixel(filling.cell, side)]
            for side in ((axis, 0), (axis, 1))
        )
        is_crossed[axis] = np.allclose(first, last)
    return is_crossed


def _is_on_nodes(cell: Cell, source: Any) -> Array:
    """Axes × 1: whether all the points that it drives lie on whole pixels."""
    meep = import_module("meep")
    if type(source) is not meep.Source:
        return np.zeros((len(cell.axes), 1), bool)
    shift = cell.sim.gv.iyee_shift(source.component)
    return np.array([[x.pixels == 1 or shift.in_direction(x.direction) == 0] for x in cell.axes])
