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
from rkfd.adapters.for_devito.mesh import SHARED, DevitoMesh, GridSide
from rkfd.adapters.for_devito.resizing import Resizing
from rkfd.adapters.for_devito.state import Origin, Placement, last_time
from rkfd.adapters.hooks import unhooked
from rkfd.adapters.replay import Boundary, Facts, Recording, Recordings, Replay, SideChange
from rkfd.adapters.seen import CannotFit
from rkfd.arrays import Array
from rkfd.cpml.profile import LayerProfile, Layout, polynomial
from rkfd.problems.transient.result import profiles_of

CHEAP = 2e9  # values × steps: a second or two, which is less than building another Operator takes
OUTRUN = 1.15  # times the wave speed, at which short waves can travel on the mesh
AHEAD = 10  # cells by which a wave's front runs ahead of its speed
REFERENCE_REFLECTION = 1e-12  # of a reference's PML, head on and without the mesh's own error
CHANGE = 1e-5  # of a material through a layer, which is more than its rounding
SPEED_MATERIALS = "vp", "vs", "lam", "mu", "b", "epsilon"


@dataclass(frozen=True, eq=False)
class FinishedRun:
    """What it takes to repeat a run.

    Attributes
    ----------
    with_sponge : callable or None
        It gives the Operator with the sponge, if the run had that.
    with_pml : callable
        It gives an object with the attributes `operator` and `stretching`, or raises `CannotFit`.
    arguments : mapping
        The run's own, by name. They include all of its sparse functions and materials.
    sources, receivers : tuple of str
        The names of those among them.
    mesh : DevitoMesh
    placement : Placement or None
    origin : Origin
    is_continued : bool
    setting : callable
        It gives what the user pastes for so many cells.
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
    def __init__(self, run: FinishedRun) -> None:
        self.run, self.mesh = run, run.mesh
        if self.mesh.is_shared:
            raise CannotFit(SHARED)
        if run.placement and not run.origin.is_at_rest:
            raise CannotFit("it starts with waves in its PML")
        if not self.mesh.open_sides:
            raise CannotFit("it has no absorbing cells")
        for dimension in self.mesh.grid.dimensions:
            if {dimension.name, dimension.min_name, dimension.max_name} & set(run.arguments):
                raise CannotFit(f"it sets its own bounds along {dimension.name}")
        self._rows = self._recorded_rows()
        self.facts = self._facts()
        self._building = 0.0  # seconds
        self._reflection_free: Recordings | None = None

    def setting(self, widths: Mapping[str, int]) -> str:
        return self.run.setting(max(widths.values()))

    def cpu_time(self) -> float:
        """Building an Operator is paid once, and not in each shot."""
        return time.process_time() - self._building

    def recorded(self) -> Recordings:
        if self.run.is_continued or not self.run.receivers:
            return super().recorded()
        return self._traces(self.run.arguments)

    def repeat(self, boundary: Boundary) -> Recordings:
        changes = dict(boundary.changes)
        kinds = {change.profile for change in changes.values()}
        is_whole = len(changes) == len(self.mesh.open_sides)
        with unhooked(), devito.switchconfig(log_level="ERROR"):
            if self.run.placement or "fitted" in kinds:
                return self._with_pml(boundary)
            if kinds != {"best"}:
                return self._with_sponge(changes)
            far = {side: SideChange(self._out_of_reach(side), 0, "best") for side in changes}
            if self._cost(far) <= max(CHEAP, self._cost(changes)):
                if not is_whole:
                    return self._with_sponge(far)
                self._reflection_free = self._reflection_free or self._with_sponge(far)
                return self._reflection_free
            if is_whole and self._has_pml():
                return self._with_pml(boundary)
            return self._with_sponge(changes)

    def _has_pml(self) -> bool:
        try:
            self._fitted()
        except CannotFit:
            return False
        return True

    def _fitted(self) -> Any:
        started = time.process_time()
        fitted = self.run.with_pml()
        _ = fitted.operator.cfunction
        self._building += time.process_time() - started
        return fitted

    def _out_of_reach(self, side: str) -> int:
        """The cells past a side from which no reflection comes back to a receiver in time."""
        facts = self.facts
        travelled = OUTRUN * facts.speeds[1] * facts.steps * facts.step
        cells = travelled / facts.spacing[facts.axis_of(side)]
        for points in (None if self.run.origin.fields else facts.sources, facts.receivers):
            cells -= 0 if points is None else facts.depths(side, points).min()
        return max(math.ceil(cells / 2) + AHEAD, self.mesh.widths[side])

    def _extents(self, changes: Mapping[str, SideChange]) -> dict[str, int]:
        """The cells outside the model, on each side."""
        return dict(self.facts.widths) | {side: x.gap + x.width for side, x in changes.items()}

    def _cost(self, changes: Mapping[str, SideChange]) -> float:
        fields = sum(isinstance(x, devito.TimeFunction) for x in self.run.arguments.values())
        nodes = math.prod(Resizing(self.mesh, self._extents(changes)).shape)
        return float(nodes * max(fields, 1) * self.facts.steps)

    def _with_sponge(self, changes: Mapping[str, SideChange]) -> Recordings:
        assert self.run.with_sponge
        resizing = Resizing(self.mesh, self._extents(changes))
        own = self.run.arguments[sponge.NAME]
        damp = resizing.array(own, own, cut=changes)
        for side in self.mesh.open_sides:
            change = changes.get(side.name)
            if change and change.width:
                resizing.add_at_end(damp, own, side, self._sponge(side, change))
        return self._repeated(self.run.with_sponge(), resizing, {sponge.NAME: damp})

    def _sponge(self, side: GridSide, change: SideChange) -> Array:
        """The user's profile over other cells. Devito's own rule keeps its total absorption, and a
        reference has more of it the wider it is."""
        own = sponge.excess(self.mesh, self.mesh.values(self.run.arguments[sponge.NAME]), side)
        depths = np.arange(1, change.width + 1) / change.width
        shape = np.interp(depths, np.linspace(0, 1, len(own) + 1), [0, *own])
        return shape * (len(own) / change.width) ** (1 if change.profile == "own" else 0.5)

    def _with_pml(self, boundary: Boundary) -> Recordings:
        profiles = dict(self.run.placement.profiles if self.run.placement else {})
        is_whole = len(profiles | dict(boundary.changes)) == len(self.mesh.open_sides)
        if not is_whole or any(change.profile == "own" for change in boundary.changes.values()):
            raise CannotFit("a sponge cannot be mixed with a PML")
        fitted = self._fitted()
        for side, change in boundary.changes.items():
            if change.profile == "best":
                profiles[side] = self._reference_pml(fitted.stretching.system, side, change.width)
            elif boundary.fitted:
                profiles[side] = profiles_of(boundary.fitted)[side]
        # A fit leaves to the model those cells that the interpolation takes in.
        gap = 0 if self.run.placement else fitted_gap(self.run.arguments)
        extents = self._extents(boundary.changes)
        extents = {side: extent and extent + gap for side, extent in extents.items()}
        resizing = Resizing(self.mesh, extents)
        layers = fitted.stretching.arguments(profiles, resizing.shape)
        return self._repeated(fitted.operator, resizing, layers)

    def _reference_pml(self, system: Any, side: str, cells: int) -> LayerProfile:
        """A cubic profile, with an α of about the run's lowest frequency."""
        facts, power = self.facts, 3
        speed = facts.speeds[1] * facts.step / facts.spacing[facts.axis_of(side)]
        sigma = -(power + 1) * speed * math.log(REFERENCE_REFLECTION) / (2 * cells)
        layout = Layout(reading.solver_of(system).scheme, system.stencil)
        return polynomial(layout, cells, sigma, power, alpha=2 * math.pi / facts.steps)

    def _repeated(
        self, operator: Any, resizing: Resizing, boundary: Mapping[str, Any]
    ) -> Recordings:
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
        recordings = {}
        for name in self.run.receivers:
            rows = np.arange(len(arguments[name].data))[self._rows]
            values = np.array(arguments[name].data)[rows].T
            recordings[name] = Recording(values, times=self.facts.step * rows)
        return recordings

    def _recorded_rows(self) -> slice:
        """An Operator of second order in time writes neither the first sample nor the last."""
        first, last = self.run.origin.time, last_time(self.run.arguments)
        return slice(1 if first is None else first, -1 if last is None else last + 1)

    def _facts(self) -> Facts:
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
                if any(mesh.change(material, side) > CHANGE for material in materials.values())
            ),
            order=max(field.space_order for field in fields),
            rounding=float(np.finfo(mesh.grid.dtype).eps),
        )

    def _steps(self, sparse: list[Any], fields: list[Any]) -> int:
        last = last_time(self.run.arguments)
        if last is None:
            last = min(x.shape[0] for x in sparse) if sparse else max(x.shape[0] for x in fields)
        return int(last) + 1 - (self.run.origin.time or 0)


def fitted_gap(arguments: Mapping[str, Any]) -> int:
    """The cells outside the model that a sinc takes in, so that a PML must begin past them."""
    radii = [x.r for x in arguments.values() if isinstance(x, devito.SparseTimeFunction)]
    return int(max(radii, default=1)) - 1


def _step(arguments: Mapping[str, Any], sources: list[Any]) -> float:
    """Equations may hold their time step as a number. If it is unknown, time is in steps."""
    if "dt" in arguments:
        step = arguments["dt"]
        return float(step.data if isinstance(step, devito.Constant) else step)
    return next((float(x.time_range.step) for x in sources if hasattr(x, "time_range")), 1.0)


def _speeds(mesh: DevitoMesh, materials: Mapping[str, Any], step: float) -> tuple[float, float]:
    """The slowest and the fastest. Without materials of known names, no stable scheme is faster
    than a cell in a step."""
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
    """For a run with no receivers: the images that it sums, or else its fields at the end. The
    components of one field, such as `v_x` and `v_y`, are one recording."""
    written = [x for x in operator.writes if isinstance(x, devito.Function) and x.grid]
    groups: dict[str, list[Array]] = {}
    for function in [x for x in written if not x.is_TimeFunction] or written:
        values = resizing.model_part(arguments[function.name], function)
        groups.setdefault(function.name.partition("_")[0], []).append(values.ravel())
    return {name: Recording(np.concatenate(parts)[:, None]) for name, parts in groups.items()}
