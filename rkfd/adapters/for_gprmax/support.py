"""The gprMax models whose PML a fitted one may replace."""

from importlib import import_module

import numpy as np

from rkfd.adapters.for_gprmax.grid import AXIS_AND_END, WholeGrid, is_on_nodes
from rkfd.adapters.for_gprmax.survey import ELECTRIC_SOURCES, MAGNETIC_SOURCES, GridSurvey
from rkfd.adapters.reading import CannotFit
from rkfd.arrays import Array

# How the names begin of what a grid may hold: it is read, or it leaves the equations as they are.
KNOWN_PARTS = (
    *ELECTRIC_SOURCES,
    *MAGNETIC_SOURCES,
    *("pmls", "symmetry_boundar", "materials", "mixingmodels", "fractalvolumes", "thinwires"),
    *("waveforms", "magneticfrill_specs", "rationalnetworkmodels", "network", "discreteplanewaves"),
    *("eigenmode", "virtual_waveguide", "rxs", "receiver_definitions", "port_monitors", "mpi_port"),
    *("sar_", "radiometry_specs", "snapshots", "ntff_", "ksir_"),
)


def check_supported(domain: WholeGrid, survey: GridSurvey) -> None:
    """Raise `CannotFit` for a model whose PML rkfd must not replace.

    Every MPI rank must call it, and raises the same exception.
    """
    if not any(domain.widths.values()):
        raise CannotFit("it has no PML")
    for cause in filter(None, domain.gathered(_unsupported_setting(domain))):
        raise CannotFit(cause)
    changing = changing_faces(domain)
    if changing:
        raise CannotFit(f"the material changes inside the PML ({', '.join(changing)})")
    if not len(survey.wavelets):
        raise CannotFit("it has no source, so its frequencies are not known")
    for what, places in (
        ("a source", np.concatenate([survey.sources, survey.loads, survey.source_boxes])),
        ("a receiver", survey.receivers),
        ("a port or a far-field surface", survey.receiver_boxes),
    ):
        entered = _entered_faces(domain, places, (0, 0))
        if entered:
            raise CannotFit(f"{what} lies inside the PML ({', '.join(entered)})")
    if any(domain.widths[face] < 2 for face in touched_faces(domain, survey)):
        raise CannotFit("no cell of its PML is left to fit")


def touched_faces(domain: WholeGrid, survey: GridSurvey) -> frozenset[str]:
    """Return the faces on which a source or a monitor lies, so that a fitted PML must begin later.

    A fitted PML stretches the node on its inner face, so it then leaves one cell free. At a high
    face a receiver counts too, because some of its components lie half a cell further out.
    """
    others = survey.sources, survey.loads, survey.source_boxes, survey.receiver_boxes
    touched = _entered_faces(domain, np.concatenate(others), (1, 1))
    return frozenset(touched + _entered_faces(domain, survey.receivers, (0, 1)))


def _unsupported_setting(domain: WholeGrid) -> str:
    """Return a clause that names a PML setting or a feature that rkfd does not know, or else ""."""
    grid, usual = domain.grid, import_module("gprMax.pml").CFS()
    if grid.pmls["formulation"] != "HORIPML":
        return "it has a `#pml_formulation` of your own"
    if len(grid.pmls["cfs"]) != 1 or any(
        vars(getattr(grid.pmls["cfs"][0], name)) != vars(value)
        for name, value in vars(usual).items()
    ):
        return "it has a `#pml_cfs` of your own"
    if grid.pmls["internal_specs"]:
        return "it has a `#pml_slab`"
    for name in vars(import_module("gprMax.grid.fdtd_grid").FDTDGrid()):
        part = getattr(grid, name)
        if isinstance(part, list | dict) and part and not name.startswith(KNOWN_PARTS):
            return f"it has {name.replace('_', ' ')}"
    return ""


def _entered_faces(domain: WholeGrid, places: Array, margins: tuple[int, int]) -> list[str]:
    """Return the faces whose PML is nearer than a margin to any of `places`, of shape (points, 3).

    `margins` has the cells for a low face and for a high one.
    """
    clearances = places - domain.first, domain.last - places
    return [
        face
        for face, (axis, end) in AXIS_AND_END.items()
        if domain.widths[face] and np.any(clearances[end][:, axis] < margins[end])
    ]


def changing_faces(domain: WholeGrid) -> list[str]:
    """Return the faces in whose PML any material changes along the normal, however little.

    The nodes on the PML's inner face and on its wall are left out, since an interface may lie on
    the face.
    """
    grid, changing = domain.grid, []
    coefficients = [grid.updatecoeffsE, grid.updatecoeffsH]
    if grid.maxpoles:
        coefficients += [grid.updatecoeffsdispersive.real, grid.updatecoeffsdispersive.imag]
    kinds = np.unique(np.hstack(coefficients), axis=0, return_inverse=True)[1].ravel()
    for face, slab in domain.slabs.items():
        axis = AXIS_AND_END[face][0]
        start, stop = getattr(slab, "xyz"[axis] + "s"), getattr(slab, "xyz"[axis] + "f")
        for component, numbers in enumerate(grid.ID):
            layer = kinds[
                np.moveaxis(numbers, axis, 0)[start + is_on_nodes(component, axis) : stop]
            ]
            if np.any(layer != layer[:1]):
                changing.append(face)
    return sorted({face for part in domain.gathered(changing) for face in part})
