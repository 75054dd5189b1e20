"""A fitted PML for Devito equations that the user writes."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakSet

import devito
import numpy as np
from devito.operations.interpolators import Injection, Interpolation
from devito.symbolics import retrieve_functions

from rkfd.adapters.chooser import PmlChooser, PmlRequest
from rkfd.adapters.for_devito import internals, reading, sponge, state
from rkfd.adapters.for_devito.mesh import DevitoMesh
from rkfd.adapters.for_devito.reading import DevitoShot
from rkfd.adapters.for_devito.state import Placement
from rkfd.adapters.for_devito.stretching import Stretching, has_one_time_loop
from rkfd.adapters.for_devito.system import System, read_system, scalar_equations
from rkfd.adapters.reading import CannotFit
from rkfd.adapters.run import Run
from rkfd.exceptions import InputError, RkfdWarning
from rkfd.physics.in_time.equation import WaveEquation
from rkfd.physics.in_time.light import LIGHT_TE, MAXWELL
from rkfd.physics.in_time.solid import SOLID
from rkfd.physics.in_time.sound import SOUND
from rkfd.problems.transient.result import TransientResult


class PmlEquations(list[Any]):
    """What `devito_pml` returns: a list of equations for an Operator.

    Attributes
    ----------
    result : TransientResult
        The fitted PMLs.
    error : float or None
        The predicted error, or None if a material changes through the PMLs.
    """

    def __init__(self, system: System, shot: DevitoShot, run: Run) -> None:
        assert run.result
        self._checked: WeakSet[Any] = WeakSet()
        self.run, self.result, self.error, self._shot = run, run.result, run.error, shot
        self.placement = Placement.of(shot.mesh, run.result)
        self.stretching = Stretching(
            system, {side: x.n for side, x in self.placement.profiles.items()}
        )
        for side, slab in self.stretching.slabs.items():
            slab.fill(self.placement.profiles[side])
        next(iter(self.stretching.slabs.values())).table.owner = self
        super().__init__(self.stretching.equations)

    def clear(self) -> None:
        """Zero the PML's memory. An Operator does this itself when its wavefields start from 0."""
        for function in self.stretching.memory:
            function.data_with_halo[:] = 0

    def before_run(self, arguments: Mapping[str, Any]) -> None:
        """Zero the PML's memory if the run with these Operator arguments starts from rest.

        `SlabTable` calls this before each run.
        """
        wavefields = [arguments.get(x.name, x) for x in self.stretching.system.fields]
        if all(
            state.is_at_rest(x, arguments.get("time_m"))
            if isinstance(x, devito.TimeFunction)
            else not np.any(x)
            for x in wavefields
        ):
            self.clear()

    def check(self, operator: Any) -> None:
        """Raise `InputError` if Devito has split the time loop of an Operator with these equations.

        `SlabTable` calls this before each run, after `before_run`.
        """
        if operator not in self._checked and not has_one_time_loop(operator):
            raise InputError(
                f"Devito has split the time loop of `{operator.name}`, so its PML would not act. "
                "Pass all of the Operator's equations through `rkfd.adapters.devito_pml`."
            )
        self._checked.add(operator)

    def shot_with(self, arguments: Mapping[str, Any]) -> DevitoShot:
        """Return the fitted shot, updated with any step, materials and survey among a run's
        arguments."""

        def current(value: Any) -> Any:
            return arguments.get(getattr(value, "name", ""), value)

        shot = self._shot
        return replace(
            shot,
            step=float(arguments["dt"]) if np.isscalar(arguments.get("dt")) else shot.step,
            materials={name: current(value) for name, value in shot.materials.items()},
            sources=[current(source) for source in shot.sources],
            receivers=[current(receiver) for receiver in shot.receivers],
        )


def with_pml(
    equations: Any,
    materials: Mapping[str, Any],
    kind: str | None,
    sources: Sequence[Any],
    step: float,
    n: int,
    has_free_surface: bool,
) -> PmlEquations:
    """Fit a PML of `n` cells, and return the user's equations with it added.

    This does the work of `devito_pml`. `kind` is its `equation`, `step` is its `dt`, and
    `materials` has its `vp`, `vs` and `b`. If `sources` is empty, those that the equations inject
    are used. An unsupported run raises `CannotFit` or `Refusal`.
    """
    parts = _without_sponge(list(scalar_equations(equations)))
    system = read_system(parts, has_free_surface)
    sources = sources or _sparse_functions(parts, Injection)
    if not sources:
        raise CannotFit("the equations inject no source. Add its term to them, or give `src`")
    mesh = DevitoMesh.padded(system.grid, n, has_free_surface)
    equation = _equation(system, kind or ("elastic" if "vs" in materials else None), materials)
    shot = reading.shot_of(
        system,
        mesh,
        step,
        materials,
        sources,
        _sparse_functions(parts, Interpolation),
        equation=equation,
    )
    shot = replace(
        shot, is_reversed=system.is_backward and sources == _sparse_functions(parts, Injection)
    )
    return PmlEquations(system, shot, fitted_run(shot))


def fitted_run(shot: DevitoShot) -> Run:
    """Fit PMLs that fill all of the shot's absorbing cells, and return them as a `Run`.

    They are used even if a sponge would be as good. This issues the run's warnings.
    """
    reading.check(shot)
    run = PmlChooser(PmlRequest()).run_for(reading.read(shot, is_resizable=False))
    if not run.result:
        raise CannotFit("the fit found no PML")
    if run.used != "fitted":
        run.used, run.error = "fitted", run.result.errors["field"]
    texts = list(run.warnings)
    if run.error and shot.change > run.error:
        run.error = None
        texts.append(f"the error is not predicted: {reading.MATERIAL_CHANGES}")
    for text in texts:
        warnings.warn(f"rkfd: {text}", RkfdWarning, stacklevel=4)
    return run


def _sparse_functions(parts: list[Any], kind: Any) -> list[Any]:
    """Return the sparse functions of the `parts` that are of this `kind`, without duplicates.

    `Injection` gives the sources, and `Interpolation` the receivers.
    """
    return list(
        dict.fromkeys(part.interpolator.sfunction for part in parts if isinstance(part, kind))
    )


def _without_sponge(parts: list[Any]) -> list[Any]:
    """Return the equations with any Function `damp` replaced by its value inside the model."""
    neutrals = {}
    for equation in (part for part in parts if isinstance(part, devito.Eq)):
        for function in retrieve_functions(equation.rhs):
            if function.name == sponge.NAME and function.function not in neutrals:
                neutrals[function.function] = sponge.neutral_of(function.function)
    for damp, neutral in neutrals.items():
        parts = [
            part.func(part.lhs, internals.substituted(part.rhs, damp, neutral))
            if isinstance(part, devito.Eq)
            else part
            for part in parts
        ]
    return parts


def _equation(system: System, kind: str | None, materials: Mapping[str, Any]) -> WaveEquation:
    """Return the wave equation that the user's `kind` names, where None means acoustic.

    This raises `CannotFit` if the system or the given materials do not suit it.
    """
    if kind is None and system.derivatives > 2 * system.grid.dim:
        raise CannotFit(
            "these seem to be the equations of a vector field. Give `vs` for a solid, "
            '`equation="electromagnetic"` for Maxwell\'s equations, or else `equation="acoustic"`'
        )
    if (kind == "elastic") != ("vs" in materials):
        raise CannotFit("an elastic equation needs `vs`, and no other takes it")
    if kind == "electromagnetic" and "b" in materials:
        raise CannotFit("an electromagnetic equation takes no `b`")
    if kind in (None, "acoustic"):
        return SOUND
    if reading.solver_of(system).source_power == 0:
        raise CannotFit(f"an {kind} equation must be a first-order system on a staggered grid")
    return SOLID if kind == "elastic" else MAXWELL if system.grid.dim == 3 else LIGHT_TE


class DevitoLayer:
    """What `devito_layer` returns. `result` is its `TransientResult`, with the predicted error."""

    def __init__(self, shot: DevitoShot) -> None:
        self._shot, self._run = shot, fitted_run(shot)
        self._made: dict[tuple[Any, bool], PmlEquations] = {}

    @property
    def result(self) -> TransientResult:
        assert self._run.result
        return self._run.result

    def equations(self, u: Any, backward: bool = False) -> list[Any]:
        """Return the PML's equations, to put after the update of `u` and before its sources.

        With `backward`, they follow an update of `u.backward`, and are the exact adjoint.
        """
        if (u.space_order, u.time_order) != (self._shot.order, 2):
            raise InputError(
                f"{u.name} has space_order={u.space_order} and time_order={u.time_order}, and the "
                f"PML is for {self._shot.order} and 2. Give both the same orders."
            )
        if (u, backward) not in self._made:
            length = u.grid.stepping_dim.spacing * self._shot.materials["vp"]
            update = devito.Eq(u.backward if backward else u.forward, length**2 * u.laplace)
            system = read_system(update, has_free_surface=False)
            system.stages[0].equations.clear()  # the user has written the update
            self._made[u, backward] = PmlEquations(system, self._shot, self._run)
        return list(self._made[u, backward])

    def clear(self) -> None:
        """Zero the PML's memory. An Operator does this itself when its wavefield starts from 0."""
        for equations in self._made.values():
            equations.clear()
