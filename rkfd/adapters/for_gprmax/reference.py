"""Repeat a gprMax run with another boundary, from a copy that was taken before it began."""

import copy
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import numpy as np

from rkfd.adapters.for_gprmax.grid import AXIS_AND_END, WholeGrid
from rkfd.adapters.for_gprmax.larger import FIELDS, FaceLayer, Surroundings, larger_grid, move_in
from rkfd.adapters.for_gprmax.layers import coefficients_of, fitted_coefficients
from rkfd.adapters.for_gprmax.recordings import Recorder, has_far_fields, probes_of
from rkfd.adapters.for_gprmax.support import changing_faces, touched_faces
from rkfd.adapters.for_gprmax.survey import GridSurvey
from rkfd.adapters.reading import METAL, CannotFit
from rkfd.adapters.replay import Boundary, Facts, Recordings, Replay, moved_walls
from rkfd.arrays import Array
from rkfd.media.medium import LIGHT_SPEED

# Devices that know nothing of their place but their `coord`, and so can move to another grid.
MOVABLE = "rxs", "hertziandipoles", "magneticdipoles", "voltagesources", "transmissionlines"
FIXED = (
    *("magneticfrillsources", "networkterminals", "discreteplanewaves", "eigenmodesources"),
    *("eigenmodeports", "virtual_waveguides", "impedance_surfaces", "ntff_monitors"),
)
# Outputs that only read the field. A repetition makes them anew, or has a probe for them.
LEFT_OUT = "snapshots", "ntff_monitors", "ntff_output_writers", "sar_monitors"
UNCHANGING = "ID", "solid", "rigidE", "rigidH", "materials", "fractalvolumes", "geometry_tag_map"


class GprMaxReplay(Replay):
    """Repeat a gprMax run from a copy of its model, so this must be made before the run starts.

    `recorder` must be told each step of the user's run. `create_solver` is gprMax's own function.
    """

    can_wait = True

    def __init__(
        self, model: Any, domain: WholeGrid, survey: GridSurvey, create_solver: Callable[[Any], Any]
    ) -> None:
        if type(model.G).__name__ != "FDTDGrid":
            raise CannotFit("a model is repeated only on the CPU, and without `--mpi`")
        surfaces = model.G.impedance_surfaces
        if surfaces is not None and len(getattr(surfaces, "pml_edge_indices", ())):
            raise CannotFit("a surface impedance that reaches the PML cannot be continued")
        self._config = import_module("gprMax.config").sim_config
        self._number, self._create_solver = self._config.current_model, create_solver
        self._sides, self._model = domain.sides, _copy_of(model)
        self._touched = touched_faces(domain, survey)
        self._probes = probes_of(domain, model.subgrids)
        self._recorded: Recordings = {}
        self.recorder: Recorder | None = Recorder(self._probes, model.G)
        self.facts = _facts(domain, survey, self._config)

    def note_end(self, subgrids: list[Any]) -> None:
        """Keep what the user's run has recorded, and let go of its grid."""
        assert self.recorder
        self._recorded, self.recorder = self.recorder.recordings(subgrids), None

    def recorded(self) -> Recordings:
        return self._recorded

    def repeat(self, boundary: Boundary) -> Recordings:
        with self._as_configured():
            model = _copy_of(self._model)
            grid = model.G
            pads, layers = self._layers(grid, boundary)
            larger = larger_grid(grid, pads, layers)
            if has_far_fields(grid):
                import_module("gprMax.ntff.interface").compile_ntff_outputs(model, grid)
            alone = SimpleNamespace(G=larger, subgrids=[])
            if (
                model.subgrids
                or grid.pmls["internal_specs"]
                or any(getattr(grid, x) for x in FIXED)
            ):
                around = Surroundings(
                    grid, larger, pads, layers, self._create_solver(alone).updates
                )
                return self._run(model, Recorder(self._probes, grid), around.step)
            if any(
                np.any((x.coord < -pads[:, 0]) | (x.coord > grid.size + pads[:, 1]))
                for kind in MOVABLE
                for x in getattr(grid, kind)
            ):
                raise CannotFit("a source or a receiver lies outside the thinner PML")
            move_in(grid, larger, MOVABLE, pads[:, 0])
            return self._run(alone, Recorder(self._probes, larger, pads[:, 0]), lambda: None)

    def _run(self, model: Any, recorder: Recorder, after_step: Callable[[], None]) -> Recordings:
        """Solve `model`, calling `after_step` after each time step, and return its recordings."""

        def steps() -> Iterator[int]:
            for step in range(model.G.iterations):
                recorder.read(step)
                yield step
                after_step()

        self._create_solver(model).solve(steps())
        return recorder.recordings(model.subgrids)

    @contextmanager
    def _as_configured(self) -> Iterator[None]:
        """Restore gprMax's global settings for this model, which later models may have changed."""
        module: Any = import_module("gprMax.config")
        present, number = module.sim_config, self._config.current_model
        module.sim_config, self._config.current_model = self._config, self._number
        try:
            yield
        finally:
            module.sim_config, self._config.current_model = present, number

    def _layers(self, grid: Any, boundary: Boundary) -> tuple[Array, dict[str, FaceLayer]]:
        """Return the `pads` and the `layers` that `larger_grid` needs for this boundary."""
        pads, layers = np.zeros((3, 2), int), {}
        for slab in (x for x in grid.pmls["slabs"] if not x.internal):
            face, side = slab.ID, self._sides[slab.ID]
            change = boundary.changes.get(side)
            if change is None:
                layers[face] = FaceLayer(slab.thickness, True, coefficients_of(slab))
                continue
            layer = FaceLayer(change.width, change.profile == "own")
            if change.profile == "fitted":
                if not (boundary.fitted and side in boundary.fitted.sides):
                    raise CannotFit(f"its {side} side has no fitted PML")
                width = change.width + (face in self._touched)
                layer = FaceLayer(
                    width, False, fitted_coefficients(boundary.fitted.sides[side], width)
                )
            layers[face], pads[AXIS_AND_END[face]] = (
                layer,
                change.gap + layer.width - slab.thickness,
            )
        return pads, layers

    def setting(self, widths: Mapping[str, int]) -> str:
        faces = import_module("gprMax.pml").PML.boundaryIDs
        cells = [
            widths.get(self._sides.get(face, ""), 0) + (face in self._touched) for face in faces
        ]
        numbers = " ".join(map(str, cells if len(set(cells)) > 1 else cells[:1]))
        own = [self.facts.widths.get(self._sides.get(face, ""), 0) for face in faces]
        moves = [new - old for new, old in zip(cells, own, strict=True) if old]
        return f"`#pml_cells: {numbers}`{moved_walls(moves)}"


def _copy_of(model: Any) -> Any:
    """Return a copy of a model's grids, with fields at rest and their own sources and receivers.

    The materials and the geometry are shared with the original.
    """
    memo: dict[int, Any] = {}
    for grid in model.G, *model.subgrids:
        parts = vars(grid)
        shared = [
            x
            for name in parts
            if name in UNCHANGING or name.startswith(("ntff_", "ksir_"))
            for x in [parts[name]]
        ]
        memo |= {id(part): part for part in shared}
        memo |= {id(parts[name]): [] for name in LEFT_OUT}
        memo |= {id(part): {} for name, part in parts.items() if name.endswith("_owners")}
        # A field that is never written to takes no memory.
        memo |= {id(parts[x]): np.zeros(parts[x].shape, parts[x].dtype) for x in FIELDS}
    return copy.deepcopy(SimpleNamespace(G=model.G, subgrids=model.subgrids), memo)


def _facts(domain: WholeGrid, survey: GridSurvey, config: Any) -> Facts:
    """Return the geometry and timing of a model. `config` holds gprMax's global settings."""
    grid = domain.grid
    squares = [
        x.permittivity * x.permeability for x in domain.cells[1] if x.permittivity < METAL
    ] or [1]
    sources = np.concatenate([survey.sources, survey.source_boxes])
    receivers = np.concatenate([survey.receivers, survey.receiver_boxes])
    return Facts(
        widths={side: domain.widths[face] for face, side in domain.sides.items()},
        shape=domain.shape,
        spacing=tuple(grid.dl[domain.axes].tolist()),
        step=float(grid.dt),
        steps=grid.iterations,
        speeds=(LIGHT_SPEED / max(squares) ** 0.5, LIGHT_SPEED / min(squares) ** 0.5),
        wavelets=survey.wavelets if len(survey.wavelets) else None,
        sources=domain.nodes(sources) if len(sources) else None,
        receivers=domain.nodes(receivers) if len(receivers) else None,
        changing_sides=tuple(domain.sides[face] for face in changing_faces(domain)),
        rounding=float(np.finfo(grid.Ex.dtype).eps),
        place=(config.current_model - config.model_start, config.model_end - config.model_start),
    )
