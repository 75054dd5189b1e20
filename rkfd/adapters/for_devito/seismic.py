"""The solvers of Devito's `examples.seismic`, and their Operators with a PML.

A solver's methods stay wrapped from the first use of the adapter on, because an adjoint run needs
the PMLs of its forward run after the `with` block too. The wrapper changes no other run.
"""

import copy
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, partial, wraps
from importlib import import_module
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import devito
import wrapt

from rkfd.adapters.for_devito import internals, sponge
from rkfd.adapters.for_devito.mesh import DevitoMesh
from rkfd.adapters.for_devito.state import RunEnd
from rkfd.adapters.for_devito.stretching import Stretching, has_one_time_loop
from rkfd.adapters.for_devito.system import System, read_system
from rkfd.adapters.hooks import Hook, hooked
from rkfd.adapters.reading import CannotFit
from rkfd.layered.survey import PRESSURE, UPRIGHT_STRESS
from rkfd.physics.in_time.solid import SOLID
from rkfd.physics.in_time.sound import SOUND

PACKAGE = "examples.seismic"
# The solvers' methods that run waves. Each alias maps to the method that it stands for.
METHODS = {
    "forward": "forward",
    "adjoint": "adjoint",
    "jacobian": "jacobian",
    "born": "jacobian",
    "jacobian_adjoint": "jacobian_adjoint",
    "gradient": "jacobian_adjoint",
}
# The solvers' methods that build Operators.
BUILDERS = "op_fwd", "op_adj", "op_grad", "op_born", "op_jac", "op_jacadj"


@dataclass(frozen=True, eq=False)
class Family:
    """One class of solver in `examples.seismic`.

    Attributes
    ----------
    module, name : str
        Its subpackage and its class name.
    neutral : float
        The value of `damp` that absorbs nothing.
    materials : tuple of str
        The names of the model's materials that its equations use.
    physics : mapping
        The `equation` of its `DevitoShot`, and any `directions` and `readings`.
    refusal : str
        Why it keeps its sponge, if it does.
    """

    module: str
    name: str
    neutral: float = 0
    materials: tuple[str, ...] = ()
    physics: Mapping[str, Any] = field(default_factory=dict)
    refusal: str = ""

    @property
    def solver_class(self) -> Any:
        return getattr(import_module(f"{PACKAGE}.{self.module}.wavesolver"), self.name)


# The elastic solvers' source is an explosion. They record the vertical stress and the divergence.
ELASTIC = {
    "equation": SOLID,
    "directions": (PRESSURE,),
    "readings": ((UPRIGHT_STRESS,), (PRESSURE,)),
}
FAMILIES = (
    Family("acoustic", "AcousticWaveSolver", 0, ("vp",), {"equation": SOUND}),
    Family("elastic", "ElasticWaveSolver", 1, ("lam", "mu", "b"), ELASTIC),
    Family("viscoelastic", "ViscoelasticWaveSolver", 1, ("lam", "mu", "b", "qp", "qs"), ELASTIC),
    Family("viscoacoustic", "ViscoacousticWaveSolver", 1, ("vp", "b", "qp"), {"equation": SOUND}),
    Family("tti", "AnisotropicWaveSolver", refusal="a PML can be unstable in a tilted medium"),
    Family(
        "self_adjoint",
        "SaIsoAcousticWaveSolver",
        refusal="the `damp` of SaIsoAcousticWaveSolver is also the attenuation of its model",
    ),
)


@cache
def wrap_solvers(handler: Callable[..., Any]) -> None:
    """Call `handler(family, method, original, solver, ...)` in place of each solver's methods,
    as soon as its module has been imported."""
    for family in FAMILIES:
        wrap = partial(_wrap_methods, handler, family)
        wrapt.register_post_import_hook(wrap, f"{PACKAGE}.{family.module}.wavesolver")


def _wrap_methods(handler: Callable[..., Any], family: Family, module: Any) -> None:
    """Redirect the methods of the family's solver class in `module` to `handler`."""

    def wrapped(method: str, original: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(original)
        def wrapper(solver: Any, *arguments: Any, **keywords: Any) -> Any:
            return handler(family, method, original, solver, *arguments, **keywords)

        return wrapper

    solver_class = getattr(module, family.name, None)
    for name, method in METHODS.items():
        if hasattr(solver_class, name):
            setattr(solver_class, name, wrapped(method, getattr(solver_class, name)))


class FittedOperator:
    """One of a solver's Operators, with a PML in place of the sponge. It is built at first use."""

    def __init__(self, system: System, mesh: DevitoMesh, options: Mapping[str, Any]) -> None:
        self.system, self._mesh, self._options = system, mesh, options

    @classmethod
    def built(cls, stretching: Stretching, operator: Any) -> "FittedOperator":
        """Wrap an Operator that the user has already built from the equations of `stretching`."""
        fitted = cls(stretching.system, DevitoMesh(stretching.system.grid, {}), {})
        vars(fitted).update(stretching=stretching, operator=operator)
        return fitted

    @cached_property
    def stretching(self) -> Stretching:
        """The equations with a PML. Its width of 1 is a placeholder, which each run overrides."""
        return Stretching(self.system, {side.name: 1 for side in self._mesh.open_sides})

    @cached_property
    def operator(self) -> Any:
        operator = devito.Operator(self.stretching.equations, **self._options)
        if not has_one_time_loop(operator):
            raise CannotFit("Devito splits the time loop of its Operator")
        return operator


@dataclass(eq=False)
class SolverHistory:
    """What rkfd keeps for one solver. The solver's own Operators stay as they are."""

    # For each request, this has the Operator with a PML, or the reason why there can be none.
    operators: dict[Any, FittedOperator | CannotFit] = field(default_factory=dict)
    last_forward: RunEnd | None = None
    # These are the forward runs whose receivers or wavefields still exist.
    forwards: WeakSet[RunEnd] = field(default_factory=WeakSet)


HISTORIES: WeakKeyDictionary[Any, SolverHistory] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class OperatorRequest:
    """A solver's call for one of its Operators, such as `op_fwd(save)`."""

    family: Family
    solver: Any
    builder: str
    arguments: tuple[Any, ...]
    keywords: Mapping[str, Any]

    @property
    def mesh(self) -> DevitoMesh:
        model = self.solver.model
        return DevitoMesh.padded(model.grid, model.nbl, model.fs)

    @property
    def has_run_unseen(self) -> bool:
        """Whether the solver has built its default forward Operator, as a run outside a block
        does."""
        return internals.has_called(self.solver, "op_fwd")

    def with_sponge(self) -> Any:
        """Return the solver's unchanged Operator, which has the sponge."""
        return getattr(self.solver, self.builder)(*self.arguments, **self.keywords)

    def unsaved(self) -> "OperatorRequest":
        """Return the same request without `save`, so that its wavefields keep only their last
        steps."""
        if self.builder == "op_fwd" and any(self.arguments):
            return OperatorRequest(self.family, self.solver, self.builder, (None,), {})
        return self

    def fitted(self) -> FittedOperator:
        """Return the requested Operator with a PML, which is cached for each solver.

        This raises `CannotFit` if the solver's equations cannot be stretched.
        """
        operators = HISTORIES.setdefault(self.solver, SolverHistory()).operators
        values = (*self.arguments, *self.keywords.values())
        key = self.builder, *map(bool, values)
        if key not in operators:
            try:
                operators[key] = self._read()
            except CannotFit as fault:
                operators[key] = CannotFit(str(fault))  # without the frames that hold the solver
        operator = operators[key]
        if isinstance(operator, CannotFit):
            raise CannotFit(str(operator))
        return operator

    def _read(self) -> FittedOperator:
        """Capture the equations that the solver's builder makes without a sponge, to add a PML.

        This raises `CannotFit` for a solver that is not supported.
        """
        family, solver = self.family, self.solver
        if family.refusal:
            raise CannotFit(family.refusal)
        builder = inspect.getattr_static(solver, self.builder)
        if builder is not inspect.getattr_static(family.solver_class, self.builder):
            raise CannotFit(
                f"its solver overrides `{self.builder}`. Give that Operator's equations to "
                "`rkfd.adapters.devito_pml`"
            )
        if getattr(solver, "kernel", "") == "OT4":
            raise CannotFit("its kernel is OT4, whose fourth derivatives cannot be stretched")
        if not solver.model.nbl:
            raise CannotFit("it has no absorbing cells, as `nbl` is 0")
        undamped = copy.copy(solver)
        undamped.model = copy.copy(solver.model)
        setattr(undamped.model, sponge.NAME, family.neutral)
        module = import_module(f"{PACKAGE}.{family.module}.operators")
        with hooked(
            [Hook(module, "Operator", lambda _, equations, **options: (equations, options))]
        ):
            equations, options = builder.func(undamped, *self.arguments, **self.keywords)
        return FittedOperator(read_system(equations, solver.model.fs), self.mesh, options)
