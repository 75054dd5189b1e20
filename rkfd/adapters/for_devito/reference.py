"""Repeat the run of any Devito Operator on a grid of another size, with another boundary.

An Operator takes the sizes of its arrays as arguments, so a repeat compiles nothing.
"""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import devito
import numpy as np

from rkfd.adapters.for_devito import reading, sponge
from rkfd.adapters.for_devito.mesh import SHARED_GRID, DevitoMesh, GridSide
from rkfd.adapters.for_devito.resizing import Resizing
from rkfd.adapters.for_devito.state import Origin, Placement, last_time
from rkfd.adapters.hooks import unhooked
from rkfd.adapters.reading import CannotFit
from rkfd.adapters.replay import Boundary, Facts, Recording, Recordings, Replay, SideChange
from rkfd.arrays import Array
from rkfd.cpml.profile import LayerProfile, Layout, polynomial
from rkfd.problems.transient.result import profiles_of

# A run of this many values × steps takes a second or two, less than building another Operator.
CHEAP_COST = 2e9
SPEED_MARGIN = 1.15  # short waves on the mesh can travel at this multiple of the wave speed
FRONT_CELLS = 10  # a wave's front runs this many cells ahead of where its speed would put it
REFERENCE_REFLECTION = 1e-12  # the reference PML's design reflection at normal incidence
NEGLIGIBLE_CHANGE = (
    1e-5  # a smaller relative change of a material through a PML is taken as rounding
)
SPEED_MATERIALS = "vp", "vs", "lam", "mu", "b", "epsilon"


@dataclass(frozen=True, eq=False)
class FinishedRun:
    """What it takes to repeat a run.

    Attributes
    ----------
    with_sponge : callable or None
        It returns the Operator with the sponge. It is None for a run that had a PML.
    with_pml : callable
        It returns a `FittedOperator`, or raises `CannotFit`.
    arguments : mapping
        The run's arguments by name, including all of its sparse functions and materials.
    sources, receivers : tuple of str
        The names of the sources and of the receivers among the arguments.
    mesh : DevitoMesh
    placement : Placement or None
        The run's PMLs, or None if it had the sponge.
    origin : Origin
    is_continued : bool
        Whether the call was a later segment of a run.
    setting : callable
        For a width in cells, it returns the setting that the user would write, such as `nbl=20`.
    """

    with_sponge: Callable[[], Any] | None
    with_pml: Callable[[], Any]
    arguments: Mapping[str, Any]
    sources: tuple[str, ...]
    receivers: tuple[str, ...]
    mesh: DevitoMesh
    placement: Placement | None
    origin: Origin
    is_continued: bool
    setting: Callable[[int], str]


class DevitoReplay(Replay):
    """A finished Devito run, which can be repeated with other boundaries."""

    def __init__(self, run: FinishedRun) -> None:
        self.run, self.mesh = run, run.mesh
        if self.mesh.is_shared:
            raise CannotFit(SHARED_GRID)
        if run.placement and not run.origin.is_at_rest:
            raise CannotFit("it starts with waves in its PML")
        if not self.mesh.open_sides:
            raise CannotFit("it has no absorbing cells")
        for dimension in self.mesh.grid.dimensions:
            if {dimension.name, dimension.min_name, dimension.max_name} & set(run.arguments):
                raise CannotFit(f"it sets its own bounds along {dimension.name}")
        self._rows = self._recorded_rows()
        self.facts = self._facts()
        self._build_seconds = 0.0
        self._reflection_free: Recordings | None = None

    def setting(self, widths: Mapping[str, int]) -> str:
        return self.run.setting(max(widths.values()))

    def cpu_time(self) -> float:
        """Return the CPU seconds so far, without those for building Operators, which is done
        once."""
        return time.process_time() - self._build_seconds

    def recorded(self) -> Recordings:
        """Return the run's traces. It is repeated if it was only a segment, or had no receivers."""
        if self.run.is_continued or not self.run.receivers:
            return super().recorded()
        return self._traces(self.run.arguments)

    def repeat(self, boundary: Boundary) -> Recordings:
        """Run again with this boundary, and return what is recorded.

        For the reference of a run with a sponge, the grid is made so large that no reflection
        returns in time. If that costs too much, the reference is a PML, or failing that a wide
        sponge.
        """
        changes = dict(boundary.changes)
        kinds = {change.profile for change in changes.values()}
        is_whole = len(changes) == len(self.mesh.open_sides)
        with unhooked(), devito.switchconfig(log_level="ERROR"):
            if self.run.placement or "fitted" in kinds:
                return self._with_pml(boundary)
            if kinds != {"best"}:
                return self._with_sponge(changes)
            far = {side: SideChange(self._out_of_reach(side), 0, "best") for side in changes}
            if self._cost(far) <= max(CHEAP_COST, self._cost(changes)):
                if not is_whole:
                    return self._with_sponge(far)
                self._reflection_free = self._reflection_free or self._with_sponge(far)
                return self._reflection_free
            if is_whole and self._has_pml():
                return self._with_pml(boundary)
            return self._with_sponge(changes)

    def _has_pml(self) -> bool:
        """Return whether an Operator with a PML can be built for this run, by building it."""
        try:
            self._compiled_with_pml()
        except CannotFit:
            return False
        return True

    def _compiled_with_pml(self) -> Any:
        """Return the run's `FittedOperator`, compiled, and keep count of the time that this
        took."""
        started = time.process_time()
        fitted = self.run.with_pml()
        _ = fitted.operator.cfunction
        self._build_seconds += time.process_time() - started
        return fitted

    def _out_of_reach(self, side: str) -> int:
        """Return the cells to put beyond a side so that no reflection reaches a receiver in the
        run."""
        facts = self.facts
        travelled = SPEED_MARGIN * facts.speeds[1] * facts.steps * facts.step
        cells = travelled / facts.spacing[facts.axis_of(side)]
        for points in (None if self.run.origin.fields else facts.sources, facts.receivers):
            cells -= 0 if points is None else facts.depths(side, points).min()
        return max(math.ceil(cells / 2) + FRONT_CELLS, self.mesh.widths[side])

    def _extents(self, changes: Mapping[str, SideChange]) -> dict[str, int]:
        """Return the number of cells outside the model on each side, after these changes."""
        return dict(self.facts.widths) | {side: x.gap + x.width for side, x in changes.items()}

    def _cost(self, changes: Mapping[str, SideChange]) -> float:
        """Estimate the work of a repeat with these changes, as nodes × wavefields × steps."""
        fields = sum(isinstance(x, devito.TimeFunction) for x in self.run.arguments.values())
        nodes = math.prod(Resizing(self.mesh, self._extents(changes)).shape)
        return float(nodes * max(fields, 1) * self.facts.steps)

    def _with_sponge(self, changes: Mapping[str, SideChange]) -> Recordings:
        """Repeat the run with its sponge, rebuilt on the sides that have `changes`."""
        assert self.run.with_sponge
        resizing = Resizing(self.mesh, self._extents(changes))
        user_damp = self.run.arguments[sponge.NAME]
        damp = resizing.array(user_damp, user_damp, cut=changes)
        for side in self.mesh.open_sides:
            change = changes.get(side.name)
            if change and change.width:
                resizing.add_at_end(damp, user_damp, side, self._sponge(side, change))
        return self._repeated(self.run.with_sponge(), resizing, {sponge.NAME: damp})

    def _sponge(self, side: GridSide, change: SideChange) -> Array:
        """Return the user's sponge profile, resampled to `change.width` cells from the model
        outwards.

        The default kind keeps its total absorption, as Devito's rule does. That of a reference
        grows with the square root of its width.
        """
        user_profile = sponge.excess(
            self.mesh, self.mesh.values(self.run.arguments[sponge.NAME]), side
        )
        depths = np.arange(1, change.width + 1) / change.width
        shape = np.interp(depths, np.linspace(0, 1, len(user_profile) + 1), [0, *user_profile])
        return shape * (len(user_profile) / change.width) ** (1 if change.profile == "own" else 0.5)

    def _with_pml(self, boundary: Boundary) -> Recordings:
        """Repeat the run with a PML on every open side, or raise `CannotFit` if one keeps a
        sponge."""
        profiles = dict(self.run.placement.profiles if self.run.placement else {})
        is_whole = len(profiles | dict(boundary.changes)) == len(self.mesh.open_sides)
        if not is_whole or any(change.profile == "own" for change in boundary.changes.values()):
            raise CannotFit("a sponge cannot be mixed with a PML")
        fitted = self._compiled_with_pml()
        for side, change in boundary.changes.items():
            if change.profile == "best":
                profiles[side] = self._reference_pml(fitted.stretching.system, side, change.width)
            elif boundary.fitted:
                profiles[side] = profiles_of(boundary.fitted)[side]
        # A PML begins outside the cells that the interpolation of sources and receivers reaches.
        gap = 0 if self.run.placement else interpolation_gap(self.run.arguments)
        extents = self._extents(boundary.changes)
        extents = {side: extent and extent + gap for side, extent in extents.items()}
        resizing = Resizing(self.mesh, extents)
        pml_arguments = fitted.stretching.arguments(profiles, resizing.shape)
        return self._repeated(fitted.operator, resizing, pml_arguments)

    def _reference_pml(self, system: Any, side: str, cells: int) -> LayerProfile:
        """Return a very accurate PML of this many cells for one side, without a fit.

        Its σ is cubic in depth, and its α is about the lowest frequency that the run's duration
        allows.
        """
        facts, power = self.facts, 3
        speed = facts.speeds[1] * facts.step / facts.spacing[facts.axis_of(side)]
        sigma = -(power + 1) * speed * math.log(REFERENCE_REFLECTION) / (2 * cells)
        layout = Layout(reading.solver_of(system).scheme, system.stencil)
        return polynomial(layout, cells, sigma, power, alpha=2 * math.pi / facts.steps)

    def _repeated(
        self, operator: Any, resizing: Resizing, boundary: Mapping[str, Any]
    ) -> Recordings:
        """Run an Operator from the start on the resized grid, and return what it records.

        `boundary` has the Operator's arguments for the sponge or the PML.
        """
        run = self.run
        arguments = resizing.arguments(operator, run.arguments, run.origin.fields, boundary)
        arguments.pop("time_m", None)
        if run.origin.time is not None:
            arguments["time_m"] = run.origin.time
        operator.apply(**arguments)
        if run.receivers:
            return self._traces(arguments)
        return _snapshots(operator, arguments, resizing)

    def _traces(self, arguments: Mapping[str, Any]) -> Recordings:
        """Return a copy of the data of each receiver function among an Operator's `arguments`."""
        recordings = {}
        for name in self.run.receivers:
            rows = np.arange(len(arguments[name].data))[self._rows]
            values = np.array(arguments[name].data)[rows].T
            recordings[name] = Recording(values, times=self.facts.step * rows)
        return recordings

    def _recorded_rows(self) -> slice:
        """Return the time samples of the receivers that the run has written.

        Without `time_m` and `time_M`, an Operator of second order in time writes neither the first
        sample nor the last.
        """
        first, last = self.run.origin.time, last_time(self.run.arguments)
        return slice(1 if first is None else first, -1 if last is None else last + 1)

    def _facts(self) -> Facts:
        """Collect the run's geometry and timing, in rkfd's order of the axes."""
        run, mesh = self.run, self.mesh
        sources, receivers = (
            [run.arguments[name] for name in names] for names in (run.sources, run.receivers)
        )
        step = _step(run.arguments, sources)
        materials = {name: run.arguments[name] for name in SPEED_MATERIALS if name in run.arguments}
        materials = {
            name: x
            for name, x in materials.items()
            if getattr(x, "shape", ()) in ((), mesh.grid.shape)
        }
        widths = dict(mesh.widths)
        if run.placement:
            widths |= {side: profile.n for side, profile in run.placement.profiles.items()}

        def positions(functions: list[Any]) -> Array | None:
            return (
                np.concatenate([mesh.positions(x)[:, ::-1] for x in functions])
                if functions
                else None
            )

        fields = [x for x in run.arguments.values() if isinstance(x, devito.TimeFunction)]
        return Facts(
            widths=widths,
            shape=mesh.shape[::-1],
            spacing=tuple(mesh.spacing[::-1]),
            step=step,
            steps=self._steps([*sources, *receivers], fields),
            speeds=_speeds(mesh, materials, step),
            wavelets=reading.wavelets(sources) if sources else None,
            sources=positions(sources),
            receivers=positions(receivers),
            changing_sides=tuple(
                side.name
                for side in mesh.open_sides
                if any(
                    mesh.change(material, side) > NEGLIGIBLE_CHANGE
                    for material in materials.values()
                )
            ),
            order=max(field.space_order for field in fields),
            rounding=float(np.finfo(mesh.grid.dtype).eps),
        )

    def _steps(self, sparse: list[Any], fields: list[Any]) -> int:
        """Return the number of time steps since the run's first segment began.

        Without `time_M`, it follows from the length of the `sparse` functions, or else of the
        `fields`.
        """
        last = last_time(self.run.arguments)
        if last is None:
            last = min(x.shape[0] for x in sparse) if sparse else max(x.shape[0] for x in fields)
        return int(last) + 1 - (self.run.origin.time or 0)


def interpolation_gap(arguments: Mapping[str, Any]) -> int:
    """Return the cells to leave between the model and a PML, for the interpolation's radius.

    That is 0 for linear interpolation, and more for a sinc. `arguments` are the Operator's.
    """
    radii = [x.r for x in arguments.values() if isinstance(x, devito.SparseTimeFunction)]
    return int(max(radii, default=1)) - 1


def _step(arguments: Mapping[str, Any], sources: list[Any]) -> float:
    """Return the run's time step, from its `dt` or else from a source's time axis.

    Equations may hold the step as a plain number. If it is unknown, it is 1, so that time is in
    steps.
    """
    if "dt" in arguments:
        step = arguments["dt"]
        return float(step.data if isinstance(step, devito.Constant) else step)
    return next((float(x.time_range.step) for x in sources if hasattr(x, "time_range")), 1.0)


def _speeds(mesh: DevitoMesh, materials: Mapping[str, Any], step: float) -> tuple[float, float]:
    """Return the slowest and the fastest wave speed in the model.

    If no material has a known name, the fastest is taken as one cell per `step`, which no stable
    scheme exceeds, and the slowest as half of that.
    """
    given = {name: mesh.values(material)[mesh.inner] for name, material in materials.items()}
    if "lam" in given and "mu" in given:
        given["vp"], given["vs"] = reading.elastic_speeds(given)
    if "vp" not in given:
        fastest = min(mesh.spacing) / step
        return fastest / 2, fastest
    slowest = np.where(given["vs"] > 0, given["vs"], given["vp"]) if "vs" in given else given["vp"]
    fastest = given["vp"].max() * math.sqrt(1 + 2 * max(np.max(given.get("epsilon", 0)), 0))
    return float(slowest.min()), float(fastest)


def _snapshots(operator: Any, arguments: Mapping[str, Any], resizing: Resizing) -> Recordings:
    """Return the recordings of a run without receivers: any images that it sums, or else its
    fields.

    They are cut to the model. The components of one field, such as `v_x` and `v_y`, are one
    recording.
    """
    written = [x for x in operator.writes if isinstance(x, devito.Function) and x.grid]
    groups: dict[str, list[Array]] = {}
    for function in [x for x in written if not x.is_TimeFunction] or written:
        values = resizing.model_part(arguments[function.name], function)
        groups.setdefault(function.name.partition("_")[0], []).append(values.ravel())
    return {name: Recording(np.concatenate(parts)[:, None]) for name, parts in groups.items()}
