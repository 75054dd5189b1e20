"""What a gprMax model sends and records, and where."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rkfd.adapters.for_gprmax.grid import WholeGrid
from rkfd.arrays import Array

ELECTRIC_SOURCES = "hertziandipoles", "voltagesources", "transmissionlines", "networkterminals"
MAGNETIC_SOURCES = "magneticdipoles", "magneticfrillsources"


@dataclass(frozen=True, eq=False)
class GridSurvey:
    """A model's sources and receivers, as gprMax's indices in the whole grid, of shape (points, 3).

    A box is given by two rows, which are its opposite corners.
    """

    wavelets: Array  # sources × steps
    sources: Array
    source_boxes: Array  # of plane waves, modes, and subgrids that hold a source
    directions: set[int]  # the axes of the sources' currents
    loads: Array  # ports and sources that send nothing
    receivers: Array  # the user's; or if there are none, the ports
    receiver_boxes: Array  # of mode ports and of far-field surfaces
    is_recorded_widely: bool  # by such a box, a snapshot, or in a subgrid


def survey_of(domain: WholeGrid, subgrids: Sequence[Any]) -> GridSurvey:
    """Return a model's sources and receivers. Every MPI rank must call it, and gets the same."""
    grid = domain.grid
    wavelets, source_boxes, directions = [], [], []
    sources: list[Array] = []
    loads: list[Array] = []
    for kind in (*ELECTRIC_SOURCES, *MAGNETIC_SOURCES):
        for source in getattr(grid, kind):
            wavelet = _wavelet(source, grid, grid)
            (sources if wavelet.any() else loads).append(source.coord + domain.offset)
            if wavelet.any():
                wavelets.append(wavelet)
                is_electric = kind in ELECTRIC_SOURCES
                directions += ["xyz".index(source.polarisation)] if is_electric else [0, 1, 2]
    for source, holder, corners in _wide_sources(domain, subgrids):
        wavelet = _wavelet(source, holder, grid)
        if wavelet.any():
            wavelets.append(wavelet)
            source_boxes += corners
            directions += [0, 1, 2]
    receivers = [x.coord + domain.offset for x in user_receivers(grid)]
    boxes = [x for port in grid.eigenmodeports for x in port_corners(port.owner, domain.offset)]
    for surface in grid.ntff_surface_specs.values():
        boxes += [surface.lower, surface.upper]
    is_wide = bool(boxes or grid.snapshots or grid.sar_monitors or any(x.rxs for x in subgrids))
    own = wavelets, sources, source_boxes, directions, loads, receivers, boxes, [is_wide]
    wavelets, sources, source_boxes, directions, loads, receivers, boxes, are_wide = (
        [x for part in parts for x in part] for parts in zip(*domain.gathered(own), strict=True)
    )
    has_ports = any(domain.gathered(bool(grid.port_monitors or grid.transmissionlines)))

    def indices(places: Sequence[Array]) -> Array:
        return np.array(places, int).reshape(-1, 3)

    return GridSurvey(
        np.reshape(wavelets, (-1, grid.iterations)),
        indices(sources),
        indices(source_boxes),
        set(directions),
        indices(loads),
        indices(receivers if receivers or not has_ports else sources + loads),
        indices(boxes),
        any(are_wide),
    )


def user_receivers(grid: Any) -> list[Any]:
    """Return the user's receivers, without the hidden one that gprMax adds for each port."""
    return [receiver for receiver in grid.rxs if not getattr(receiver, "internal", False)]


def _wide_sources(domain: WholeGrid, subgrids: Sequence[Any]) -> list[tuple[Any, Any, list[Array]]]:
    """Return the plane waves, the modes and the sources in subgrids.

    Each comes with the grid that holds it, and with its two corners in the main grid.
    """
    grid = domain.grid
    sources = [(x, grid, list(np.reshape(x.corners, (2, 3)))) for x in grid.discreteplanewaves]
    sources += [(x, grid, port_corners(x, domain.offset)) for x in grid.eigenmodesources]
    for guide in grid.virtual_waveguides:
        sources += [(x, grid, port_corners(guide.port, domain.offset)) for x in guide.aux_sources]
    for subgrid in subgrids:
        corners = [np.array([getattr(subgrid, axis + end) for axis in "ijk"]) for end in "01"]
        for kind in (
            *ELECTRIC_SOURCES,
            *MAGNETIC_SOURCES,
            "discreteplanewaves",
            "eigenmodesources",
        ):
            sources += [(x, subgrid, corners) for x in getattr(subgrid, kind)]
    return sources


def port_corners(port: Any, offset: Array) -> list[Array]:
    """Return the two corners of a mode's plane, as indices of the whole grid.

    `offset` is the index of this MPI rank's first cell.
    """
    corners = np.zeros((2, 3), int)
    corners[:, port.normal_axis] = port.plane_index
    corners[:, list(port.transverse_axes)] = port.transverse_start, port.transverse_stop
    return list(corners + offset)


def _wavelet(source: Any, holder: Any, grid: Any) -> Array:
    """Return a source's amplitude at each time step of the main `grid`.

    `holder` is the grid or subgrid that has the source. gprMax's own samples are used if it has
    made them.
    """
    for name in "waveformvalues_halfdt", "waveformvalues_wholedt", "waveform_half":
        samples: Any = getattr(source, name, None)
        if np.ndim(samples) == 1 and len(samples) >= holder.iterations:
            return np.array(samples[:: round(grid.dt / holder.dt)][: grid.iterations], float)
    waveform = getattr(source, "waveform", None) or next(
        (x for x in holder.waveforms if source.waveformID == x.ID), None
    )
    if waveform is None:
        return np.zeros(grid.iterations)
    times = np.arange(grid.iterations) * grid.dt  # a mode's pulse is known at these alone
    is_on = (times >= source.start) & (times <= (source.stop or np.inf))
    return is_on * [
        waveform.calculate_value(max(time - source.start, 0), grid.dt) for time in times
    ]
