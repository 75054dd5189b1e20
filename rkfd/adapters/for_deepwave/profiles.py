"""Fitted layers as Deepwave's own arrays. Its `a` is our b, and its `b` our a."""

from typing import Any

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.nodal import slope_of
from rkfd.problems.transient.result import TransientResult, along_axis
from rkfd.solvers.deepwave import DEEPWAVE_SCALAR


def fitted_profiles(result: TransientResult, own: list[Any], given: dict[str, Any]) -> list[Any]:
    """Tensors in place of Deepwave's `own` profiles, which it made from the `given` arguments."""
    arrays, count = [], len(given["shape"])
    for axis in range(count):
        shape = [1] + [-1 if a == axis else 1 for a in range(count)]
        arrays += [x.reshape(shape) for x in _along(result, axis, given)]
    return [
        old.new_tensor(x).expand(old.shape).contiguous() for old, x in zip(own, arrays, strict=True)
    ]


def _along(result: TransientResult, axis: int, given: dict[str, Any]) -> list[Array]:
    """The profiles on every node of one of Deepwave's axes."""
    ours = axis + len(result.problem.axes) - len(given["shape"])  # a line is fitted as one row
    ends = slice(2 * axis, 2 * axis + 2)
    outside = np.add(given["fd_pad"][ends], given["pml_width"][ends])
    # A side that is all vacuum has no fitted layer, whatever its width.
    pads = outside - result.widths[2 * ours : 2 * ours + 2]
    values = along_axis(result, ours, given["shape"][axis] - outside.sum())
    node, half = values["node"], values["half"]
    if result.problem.solver is not DEEPWAVE_SCALAR:
        return [np.pad(x, pads) for x in (node.b, node.a, half.b, half.a)]
    a = np.pad(node.a, pads, "edge")
    slope = slope_of(result.problem.stencil, a) / given["grid_spacing"][axis]
    return [np.pad(node.b, pads), a, slope]
