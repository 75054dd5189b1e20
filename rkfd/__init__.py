"""Absorbing boundaries for wave simulations.

rkfd fits short finite-difference grids in the frequency domain, and PMLs in the time domain.

    import rkfd

    result = rkfd.fit("config.yaml")
    print(result.n, result.errors["worst_mode"])
    print(result.grid.primal, result.grid.dual)
    rkfd.save(result, "out.h5")

The names in `__all__` are the public API; other submodules are not. They are imported on first use,
so that `rkfd --help` needs no NumPy. In their examples, `np` is NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rkfd.exceptions import InputError, RkfdError, RkfdWarning
from rkfd.version import __version__

if TYPE_CHECKING:
    from rkfd import adapters
    from rkfd.adapters.run import Run
    from rkfd.api import (
        check,
        convergence,
        fit,
        inspect,
        load,
        load_config,
        load_sweep,
        save,
        solve,
        sweep,
    )
    from rkfd.physics.mesh import AxisSteps
    from rkfd.problems.box.problem import Box
    from rkfd.problems.box.result import BoxResult
    from rkfd.problems.box.solve import BoxSolution
    from rkfd.problems.guide.grid import Grid
    from rkfd.problems.guide.matrix_free import ShiftedOperator, rkfit
    from rkfd.problems.guide.problem import Problem
    from rkfd.problems.guide.result import Result
    from rkfd.problems.guide.solve import Solution
    from rkfd.problems.outcomes import Convergence, Inspection
    from rkfd.problems.transient.problem import Transient
    from rkfd.problems.transient.result import Coefficients, Layer, TransientResult
    from rkfd.problems.transient.solve import TransientSolution
    from rkfd.problems.verdict import Errors
    from rkfd.results.sweep_result import Sweep

__all__ = [
    "AxisSteps",
    "Box",
    "BoxResult",
    "BoxSolution",
    "Coefficients",
    "Convergence",
    "Errors",
    "Grid",
    "InputError",
    "Inspection",
    "Layer",
    "Problem",
    "Result",
    "RkfdError",
    "RkfdWarning",
    "Run",
    "ShiftedOperator",
    "Solution",
    "Sweep",
    "Transient",
    "TransientResult",
    "TransientSolution",
    "__version__",
    "adapters",
    "check",
    "convergence",
    "fit",
    "inspect",
    "load",
    "load_config",
    "load_sweep",
    "rkfit",
    "save",
    "solve",
    "sweep",
]

# The module of each public name that `rkfd.api` does not hold.
_OUTSIDE_API_MODULE = {
    "AxisSteps": "physics.mesh",
    "Box": "problems.box.problem",
    "Transient": "problems.transient.problem",
    "Run": "adapters.run",
    **dict.fromkeys(("Coefficients", "Layer", "TransientResult"), "problems.transient.result"),
    "TransientSolution": "problems.transient.solve",
    "Grid": "problems.guide.grid",
    "ShiftedOperator": "problems.guide.matrix_free",
    "rkfit": "problems.guide.matrix_free",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Import a public name when it is first used."""
        if name not in __all__:
            raise AttributeError(f"module 'rkfd' has no attribute {name!r}")
        if name == "adapters":
            return import_module("rkfd.adapters")
        return getattr(import_module(f"rkfd.{_OUTSIDE_API_MODULE.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
