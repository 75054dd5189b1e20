"""One call of a seismic solver's method: choose its boundary, run it, and report it."""

import copy
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import devito
import numpy as np

from rkfd.adapters.auditor import fault_text
from rkfd.adapters.for_devito import internals, reading, sponge, state
from rkfd.adapters.for_devito.mesh import SHARED_GRID, DevitoMesh
from rkfd.adapters.for_devito.reading import DevitoShot
from rkfd.adapters.for_devito.reference import DevitoReplay, FinishedRun, interpolation_gap
from rkfd.adapters.for_devito.reporting import DevitoReporter
from rkfd.adapters.for_devito.seismic import (
    BUILDERS,
    HISTORIES,
    Family,
    OperatorRequest,
    SolverHistory,
)
from rkfd.adapters.for_devito.slab import aligned_copy
from rkfd.adapters.for_devito.state import Origin, Placement, RunEnd
from rkfd.adapters.hooks import Hook, hooked, unhooked
from rkfd.adapters.reading import CannotFit
from rkfd.adapters.run import Run
from rkfd.arrays import Array
from rkfd.solvers.devito import DEVITO

BACKWARD = "adjoint", "jacobian_adjoint"
# The arguments other than Devito objects that leave the equations and their domain as they are.
OPTIONS = {"dt", "time_m", "time_M", "time", "autotune", "deviceid", "devicerm"}


@dataclass(frozen=True, eq=False)
class Choice:
    """The boundary that one Operator runs with."""

    run: Run | None  # None if the run is not listed
    placement: Placement | None  # the PMLs, or None for the sponge
    start: RunEnd | None = None  # the end of the run that this one continues


def may_follow(solver: Any, arguments: list[Any]) -> bool:
    """Return whether a call outside any block may need the PMLs of an earlier run.

    It may if rkfd has seen the solver, or if one of the `arguments` was written by a run that it
    saw.
    """
    return solver in HISTORIES or any(map(state.ending_of, arguments))


class SolverCall:
    """One call of a solver's method, such as `forward`, which may run several Operators.

    `adapter` is None outside any block. A run is then not listed, and only takes over the PMLs of
    an earlier run.
    """

    def __init__(
        self, adapter: DevitoReporter | None, family: Family, method: str, solver: Any
    ) -> None:
        self.adapter, self.family, self.method, self.solver = adapter, family, method, solver
        self.history = HISTORIES.setdefault(solver, SolverHistory())
        self.forward: Choice | None = None  # in a backward method, its forward run's boundary
        self.checkpointed: list[Launch] = []

    def run(self, original: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
        """Call the solver's method `original`, and return its result.

        It runs on a copy of the solver whose builders return a `Launch` in place of each Operator.
        """
        stand_in = copy.copy(self.solver)
        for builder in BUILDERS:
            vars(stand_in)[builder] = partial(self._launch, builder)
        hooks = []
        if self.method == "jacobian_adjoint":
            hooks.append(Hook(devito.Revolver, "__init__", self._revolver))
        with unhooked(), hooked(hooks):
            returned = original(stand_in, *arguments, **keywords)
            for launch in self.checkpointed:
                launch.end()
        return returned

    def _launch(self, builder: str, *arguments: Any, **keywords: Any) -> "Launch":
        return Launch(self, OperatorRequest(self.family, self.solver, builder, arguments, keywords))

    def _revolver(self, original: Any, revolver: Any, *arguments: Any, **keywords: Any) -> None:
        """Replace `Revolver.__init__`, so that its checkpoints also save the PML's memory."""
        if self.checkpointed:
            memory = list(self.checkpointed[0].memory.values())
            arguments = (_Checkpoint(arguments[0], memory), *arguments[1:])
        original(revolver, *arguments, **keywords)


class _Checkpoint:
    """Devito's checkpoint of the wavefields, extended by the PML's memory arrays."""

    def __init__(self, wavefields: Any, memory: list[Array]) -> None:
        self._wavefields, self._memory = wavefields, memory
        self.dtype = wavefields.dtype
        self.size = wavefields.size + sum(array.size for array in memory)
        self.nbytes = self.size * np.dtype(self.dtype).itemsize

    def get_data(self, timestep: int) -> list[Array]:
        return [*self._wavefields.get_data(timestep), *self._memory]

    get_data_location = get_data


class Launch:
    """A stand-in for a solver's Operator, which chooses the sponge or a PML when it is applied."""

    def __init__(self, call: SolverCall, request: OperatorRequest) -> None:
        self.call, self.request, self.adapter = call, request, call.adapter
        self.given: dict[str, Any] = {}
        self.memory: dict[str, Array] = {}
        self.choice = Choice(None, None)
        self.origin, self.is_continued = Origin(None), False

    def apply(self, **given: Any) -> Any:
        """Run the Operator with the boundary that suits these arguments, and report the run."""
        operator, arguments = self._begin(given)
        summary = operator.apply(**arguments)
        self.end()
        return summary

    def _prepare_arguments(self, **given: Any) -> Any:
        """Choose the Operator and return its low-level arguments, for Devito's checkpointing.

        That calls this in place of `apply`, and then calls `cfunction` with `parameters`.
        """
        operator, self._arguments = self._begin(given)
        self.parameters, self.cfunction = operator.parameters, operator.cfunction
        self.call.checkpointed.append(self)
        return operator._prepare_arguments(**self._arguments)

    def _begin(self, given: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        """Choose the boundary for the arguments `given`, and return (Operator, its arguments)."""
        self.given = given
        self.choice = self._choose()
        placement, start = self.choice.placement, self.choice.start
        if start and start.is_followed_at(self.time):
            self.origin, self.is_continued = start.origin, True
        else:
            is_measured = bool(self.adapter and self.adapter.may_measure)
            self.origin = state.origin_of(self.wavefields, self.time, is_measured)
        if not placement:
            return self.request.with_sponge(), given
        fitted = self.request.fitted()
        pml_arguments = fitted.stretching.arguments(placement.profiles, placement.shape)
        if start:
            pml_arguments |= {name: aligned_copy(array) for name, array in start.memory.items()}
        else:
            for wavefield in self.wavefields.values():
                if state.is_saved(wavefield) and internals.is_allocated(wavefield):
                    placement.clear_unused(wavefield)
        self.memory = {
            function.name: pml_arguments[function.name] for function in fitted.stretching.memory
        }
        kept = {name: value for name, value in given.items() if name != sponge.NAME}
        return fitted.operator, kept | placement.bounds | pml_arguments

    def end(self) -> None:
        """Attach the run's final state to its wavefields and receivers, and report the run."""
        run, placement = self.choice.run, self.choice.placement
        wavefields = list(self.wavefields.values())
        checksums = state.final_checksums(wavefields, self.given)
        ending = RunEnd(
            run, placement, self.memory, checksums, state.next_time(self.given), self.origin
        )
        state.attach(ending, wavefields)
        if self.call.method not in BACKWARD:
            state.attach(ending, self._sparse(is_source=False))
            self.call.history.last_forward = ending
            self.call.history.forwards.add(ending)
        if not (self.adapter and run):
            return
        forward = self.call.forward and self.call.forward.run
        if self.call.method not in BACKWARD or not ending.is_finite:
            self.adapter.finish(run, self._replay, ending.is_finite)
        elif forward and self.is_backward:
            self.adapter.finish_with(run, forward)

    @property
    def is_backward(self) -> bool:
        """Whether this Operator steps backwards. A checkpointed gradient also runs a forward
        one."""
        return self.call.method in BACKWARD and self.request.builder != "op_fwd"

    @property
    def time(self) -> int | None:
        """The run's first step, `time_m`, or None if it is not given."""
        return self.given.get("time_m")

    @cached_property
    def wavefields(self) -> dict[str, Any]:
        """The fields that the Operator steps in time, by their names in it."""
        return {
            name: value
            for name, value in sorted(self.given.items())
            if isinstance(value, devito.TimeFunction) and name not in self._incident_names
        }

    @property
    def _incident_names(self) -> tuple[str, ...]:
        """The argument names of the forward wavefields that a gradient reads. Other runs have
        none."""
        is_gradient = self.is_backward and self.call.method == "jacobian_adjoint"
        return ("u", "p", "u0", "v0") if is_gradient else ()

    def _sparse(self, is_source: bool) -> list[Any]:
        """Return the arguments that are the forward run's sources, or else those that are its
        receivers."""
        return [
            value
            for name, value in self.given.items()
            if isinstance(value, devito.SparseTimeFunction) and name.startswith("src") == is_source
        ]

    def _choose(self) -> Choice:
        """Choose the PMLs or the sponge for this run, and list it if there is an adapter.

        A later segment has the boundary of the one before it, and a backward run has that of its
        forward run. Any other gets a new decision. An unsupported run keeps the sponge.
        """
        start, is_set_by_user = self._previous_segment()
        forward = self._forward_choice()
        first = Choice(start.run, start.placement) if start else forward
        if not self.adapter:
            with suppress(CannotFit):
                if first and first.placement and not is_set_by_user:
                    self._checked_shot(first)
                    return Choice(None, first.placement, start)
            return Choice(None, None)
        try:
            shot = self._checked_shot(first)
            if is_set_by_user and not start:
                raise CannotFit("it starts from a wavefield that was not made inside this block")
        except Exception as fault:  # whatever stops rkfd from reading a run must not stop the run
            start = None if start and start.placement else start
            return Choice(
                self._keep_sponge(fault_text(fault), start.run if start else None), None, start
            )
        if first is None:
            choice = self._decide(shot)
        else:
            choice = Choice(self._follow(first, shot, bool(start)), first.placement, start)
        if self.call.method in BACKWARD:
            self.call.forward = forward or choice
        if start and choice.run and (is_set_by_user or not start.is_followed_at(self.time)):
            cause = "it continues from wavefields that were changed, or at another time step."
            self.adapter.withdraw(choice.run, cause)
        return choice

    def _previous_segment(self) -> tuple[RunEnd | None, bool]:
        """Return (the end of the run that this one continues or None, whether the user set its
        fields).

        The second is True if the wavefields are neither at rest nor as a known run left them.
        """
        wavefields = list(self.wavefields.values())
        if all(state.is_at_rest(wavefield, self.time) for wavefield in wavefields):
            return None, False
        attached = next(filter(None, map(state.ending_of, wavefields)), None)
        checksums = state.checksums_of(wavefields, self.time)
        for ending in (attached, self.call.history.last_forward):  # the fields may be a copy
            if ending and ending.checksums == checksums:
                return ending, False
        is_next = (
            attached is not None
            and attached.is_followed_at(self.time)
            and len(attached.checksums) == len(checksums)
        )
        return (attached if is_next else None), True

    def _forward_choice(self) -> Choice | None:
        """Return the boundary of the forward run that a backward method must match.

        The result is None in a forward method, and if there has been no forward run.
        """
        if self.call.method not in BACKWARD or self.call.forward:
            return self.call.forward
        history = self.call.history
        endings = [state.ending_of(self.given.get(name)) for name in self._incident_names]
        recorded = state.ending_of(self.given.get("rec"))
        if recorded in history.forwards or not history.last_forward:  # else they are observed data
            endings.append(recorded)
        ending = next(filter(None, endings), history.last_forward)
        if ending:
            self.call.forward = Choice(ending.run, ending.placement)
        elif self._incident_names or self.request.has_run_unseen:
            self.call.forward = Choice(None, None)
        return self.call.forward

    def _checked_shot(self, first: Choice | None = None) -> DevitoShot:
        """Return the call as a `DevitoShot`, or raise `CannotFit` if it cannot have a PML.

        `first` is the boundary of any earlier run that this one must match. Its PMLs must suit this
        mesh.
        """
        if self.request.mesh.is_shared:
            raise CannotFit(SHARED_GRID)
        system, mesh, family = self.request.fitted().system, self.request.mesh, self.call.family
        self._check_arguments(mesh)
        damp = mesh.values(self.given[sponge.NAME])
        if not sponge.is_default(mesh, damp, family.neutral):
            raise CannotFit("its `damp` is not the one that the model made")
        sources, receivers = self._sparse(is_source=True), self._sparse(is_source=False)
        gap = interpolation_gap(self.given)
        if gap >= self.call.solver.model.nbl:
            raise CannotFit("its interpolation reaches across all of the `nbl` cells")
        widths = {side: width and width - gap for side, width in mesh.widths.items()}
        materials = {
            name: self.given.get(name, getattr(self.call.solver.model, name, 1))
            for name in family.materials
        }
        shot = reading.shot_of(
            system,
            DevitoMesh(mesh.grid, widths),
            float(self.given["dt"]),
            materials,
            sources,
            receivers,
            **family.physics,
        )
        reading.check(shot)
        if first and first.placement:
            if not first.placement.suits(shot.mesh, system.stencil):
                raise CannotFit("the run that it follows had another mesh or stencil")
            self._build()
        return shot

    def _check_arguments(self, mesh: DevitoMesh) -> None:
        """Raise `CannotFit` for an argument on another grid, or one whose effect is not known."""
        for name, value in self.given.items():
            if isinstance(value, devito.Function):
                if value.grid is None or value.grid.shape != mesh.grid.shape:
                    raise CannotFit(f"`{name}` is on another grid than the solver's model")
            elif not (
                isinstance(value, devito.SparseTimeFunction | devito.Constant)
                or name in (*OPTIONS, "dm")
                or (name in self.call.family.materials and np.isscalar(value))
                or name.startswith("nthreads")
                or "_blk" in name
            ):
                raise CannotFit(f"rkfd does not know what its argument `{name}` does")

    def _decide(self, shot: DevitoShot) -> Choice:
        """Choose the boundary of a run that need not match an earlier one, and list the run."""
        assert self.adapter
        if self.is_backward:
            geometry = self.call.solver.geometry
            if geometry.src_type:  # so that a forward run after it gets the same PMLs
                shot = replace(shot, sources=[geometry.src])
            else:
                shot = replace(
                    shot, sources=shot.receivers, receivers=shot.sources, is_reversed=True
                )
        run = self.adapter.decide_shot(shot, list(self.request.mesh.widths.values()), self._build)
        if run.used != "fitted" or not run.result:
            return Choice(run, None)
        if self.is_backward:
            self.adapter.check_backward_band(run, self._sparse(is_source=False))
        return Choice(run, Placement.of(shot.mesh, run.result))

    def _build(self) -> None:
        """Compile the Operator with a PML, which raises `CannotFit` if that is not possible."""
        _ = self.request.fitted().operator.cfunction

    def _follow(self, first: Choice, shot: DevitoShot, is_continued: bool) -> Run | None:
        """List and return a run that takes over the boundary of `first`.

        That is its previous segment if `is_continued`, and else its forward run. The result is None
        for the forward Operator inside a checkpointed gradient, which is not listed.
        """
        assert self.adapter
        if not first.run or not (first.placement or first.run.error):
            earlier = "first segment" if is_continued else "forward run"
            return self._keep_sponge(
                f"its {earlier} had the sponge.", first.run if is_continued else None
            )
        if self.call.method not in BACKWARD:
            widths = list(self.request.mesh.widths.values())
            return self.adapter.decide_shot(shot, widths, first=first.run)
        if not self.is_backward:
            return None
        run = self.adapter.list_like(first.run)
        if self.call.method == "adjoint":
            self.adapter.check_backward_band(run, self._sparse(is_source=False))
        return run

    def _keep_sponge(self, cause: str, first: Run | None) -> Run:
        """List a run that keeps the sponge because of `cause`.

        `first` is any run that it continues.
        """
        assert self.adapter
        widths = list(self._sponge_mesh.widths.values())
        return self.adapter.keep_own(cause, DEVITO.name, widths, first)

    @property
    def _sponge_mesh(self) -> DevitoMesh:
        """The solver's mesh, in which a side counts as a wall if the user has removed its
        sponge."""
        mesh, damp = self.request.mesh, self.given.get(sponge.NAME)
        if isinstance(damp, devito.Function) and damp.shape == mesh.grid.shape:
            return sponge.with_walls(mesh, mesh.values(damp))
        return mesh

    def _replay(self) -> DevitoReplay:
        """Return the means to repeat this run with other boundaries, or raise `CannotFit`."""
        request = self.request if self.origin.fields else self.request.unsaved()
        placement = self.choice.placement
        mesh: DevitoMesh = placement.mesh if placement else self._sponge_mesh

        def fitted() -> Any:
            self._checked_shot()
            return request.fitted()

        gap = interpolation_gap(self.given)
        sparse = [
            name for name, x in self.given.items() if isinstance(x, devito.SparseTimeFunction)
        ]
        return DevitoReplay(
            FinishedRun(
                with_sponge=None if placement else request.with_sponge,
                with_pml=fitted,
                arguments=self.given,
                sources=tuple(name for name in sparse if name.startswith("src")),
                receivers=tuple(name for name in sparse if not name.startswith("src")),
                mesh=mesh,
                placement=placement,
                origin=self.origin,
                is_continued=self.is_continued,
                setting=lambda cells: f"`nbl={cells + gap}`",
            )
        )
