"""Deepwave's propagators. Its `a` is our b, and its `b` our a."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from rkfd.adapters.hooks import (
    Given,
    check_mesh,
    find_hook,
    layers_of,
    refuse,
    replaced,
    warn_unused,
)
from rkfd.arrays import Array
from rkfd.cpml.nodal import slope_of
from rkfd.exceptions import InputError
from rkfd.physics.in_time.solid import SOLID
from rkfd.problems.transient.result import TransientResult, along_axis
from rkfd.solvers.deepwave import DEEPWAVE_SCALAR
from rkfd.solvers.gprmax import GPRMAX

TESTED = "0.1.1"
ARGUMENTS = "pml_width accuracy fd_pad dt grid_spacing shape"


@contextmanager
def deepwave(result: Given) -> Iterator[None]:
    """Give Deepwave's acoustic, elastic or scalar propagator the fitted layers, inside the block.

    Parameters
    ----------
    result : TransientResult, or the name of its file
        Fitted with `solver: deepwave` or `deepwave-scalar`. Pass its `widths` as `pml_width`, and
        its order as `accuracy`.

    Raises
    ------
    InputError
        If a run has another propagator, time step, mesh, width or order than the fit, or if this
        version of Deepwave makes its layer elsewhere.
    """
    fitted, used = layers_of(result, "deepwave"), []
    if fitted.problem.has_kappa or fitted.problem.solver is GPRMAX:
        raise InputError(
            f"these layers are for `solver: {fitted.problem.solver.name}`, and Deepwave has no "
            "place for them. Fit with `solver: deepwave`, or `deepwave-scalar`."
        )

    def hook(own: list[Any], caller: str, **run: Any) -> list[Any]:
        used.append(caller)
        _check(fitted, caller.rpartition(".")[2], run)
        arrays = (x for axis in range(len(run["shape"])) for x in _arrays(fitted, axis, run))
        return [
            old.new_tensor(new).reshape(old.shape) for old, new in zip(own, arrays, strict=True)
        ]

    with ExitStack() as stack:
        for module in ("_staggered_grid", "_regular_grid"):
            found = find_hook("deepwave", TESTED, module, "set_pml_profiles", ARGUMENTS)
            stack.enter_context(replaced(*found, hook))
        yield
    if not used:
        warn_unused("Deepwave")


def _check(result: TransientResult, propagator: str, run: dict[str, Any]) -> None:
    problem = result.problem
    wanted = "elastic" if problem.equation is SOLID else "acoustic"
    wanted = "scalar" if problem.solver is DEEPWAVE_SCALAR else wanted
    if propagator.removesuffix("_born") != wanted:
        remedy = (
            "`solver: deepwave` is for acoustic, and with `shear_velocity` for elastic; "
            "`deepwave-scalar` is for scalar. No other is supported."
        )
        refuse("the propagator", propagator, wanted, remedy)
    if run.get("mpml_fraction"):
        refuse("`mpml_fraction`", run["mpml_fraction"], 0, "Leave it out.")
    if run["accuracy"] != problem.stencil.order:
        remedy = f"Pass accuracy={problem.stencil.order}, or fit with this `stencil.order`."
        refuse("the order", run["accuracy"], problem.stencil.order, remedy)
    if list(run["pml_width"]) != result.widths:
        refuse("the widths", list(run["pml_width"]), result.widths, "Pass pml_width=result.widths.")
    added = np.add(run["pml_width"], run["fd_pad"]).reshape(-1, 2).sum(axis=1)
    check_mesh(problem, abs(run["dt"]), run["grid_spacing"], (run["shape"] - added).tolist())


def _arrays(result: TransientResult, axis: int, run: dict[str, Any]) -> list[Array]:
    stencil, pads = result.problem.stencil, run["fd_pad"][2 * axis : 2 * axis + 2]
    count = run["shape"][axis] - sum(pads) - sum(result.widths[2 * axis : 2 * axis + 2])
    found = along_axis(result, axis, count)
    node, half = found["node"], found["half"]
    if result.problem.solver is not DEEPWAVE_SCALAR:
        return [np.pad(x, pads) for x in (node.b, node.a, half.b, half.a)]
    a = np.pad(node.a, pads, "edge")
    return [np.pad(node.b, pads), a, slope_of(stencil, a) / run["grid_spacing"][axis]]
