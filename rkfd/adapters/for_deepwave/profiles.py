"""Convert fitted PMLs to Deepwave's coefficient tensors. Its `a` is our b, and its `b` our a."""

from typing import Any

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.nodal import slope_of
from rkfd.problems.transient.result import TransientResult, along_axis
from rkfd.solvers.deepwave import DEEPWAVE_SCALAR


def fitted_profiles(
    result: TransientResult, default: list[Any], given: dict[str, Any]
) -> list[Any]:
    """Return the tensors of the fitted PMLs in `result`, to replace Deepwave's default ones.

    `default` is what Deepwave's `set_pml_profiles` returned for the arguments `given`. The new
    tensors have the same order, shapes, type and device.
    """
    arrays, axes = [], len(given["shape"])
    for axis in range(axes):
        shape = [1] + [-1 if a == axis else 1 for a in range(axes)]
        arrays += [x.reshape(shape) for x in _axis_profiles(result, axis, given)]
    return [
        old.new_tensor(x).expand(old.shape).contiguous()
        for old, x in zip(default, arrays, strict=True)
    ]


def _axis_profiles(result: TransientResult, axis: int, given: dict[str, Any]) -> list[Array]:
    """Return the fitted coefficients on every node of one axis of Deepwave's padded mesh.

    `given` holds the arguments of `set_pml_profiles`. In Deepwave's names, the arrays are a, b and
    the slope of b for the scalar propagator. For the others they are a and b on the nodes, and then
    on the half nodes.
    """
    # A 1-D run is fitted as a 2-D model with one row.
    fitted_axis = axis + len(result.problem.axes) - len(given["shape"])
    ends = slice(2 * axis, 2 * axis + 2)
    outside = np.add(given["fd_pad"][ends], given["pml_width"][ends])
    # A side that is all vacuum has no fitted PML, whatever its width.
    pads = outside - result.widths[2 * fitted_axis : 2 * fitted_axis + 2]
    values = along_axis(result, fitted_axis, given["shape"][axis] - outside.sum())
    node, half = values["node"], values["half"]
    if result.problem.solver is not DEEPWAVE_SCALAR:
        return [np.pad(x, pads) for x in (node.b, node.a, half.b, half.a)]
    a = np.pad(node.a, pads, "edge")
    slope = slope_of(result.problem.stencil, a) / given["grid_spacing"][axis]
    return [np.pad(node.b, pads), a, slope]
