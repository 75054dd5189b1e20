"""Where the sources lie in a box, and which way they point."""

import numpy as np
from numpy.typing import ArrayLike

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.physics.domain import Sided

ON_NODE = 1e-6  # of a step


def source_nodes(box: Sided, sources: ArrayLike) -> tuple[Array, list[str]]:
    """Return the indices of the node nearest to each source, and a note if any was moved.

    `sources` holds positions (z, x) or (z, y, x), as lengths from the first node, and the indices
    have the shape (sources, axes). A position outside the box raises `InputError`.
    """
    form = f"({', '.join(box.axes)})"
    try:
        places = np.atleast_2d(np.asarray(sources, float))
    except (TypeError, ValueError):
        places = np.empty(0)
    if places.shape[1:] != (len(box.axes),) or len(places) == 0:
        raise InputError(f"sources: give each as {form}, in lengths from the first node.")
    steps, last = places / box.spacing, np.subtract(box.shape, 1)
    outside = np.flatnonzero(~np.all(np.abs(steps - last / 2) <= last / 2 + ON_NODE, 1))
    if len(outside):
        raise InputError(
            f"sources: {form} = {tuple(places[outside[0]].tolist())} is outside the box, which "
            f"ends at {tuple((last * box.spacing).tolist())}. Give lengths from the first node."
        )
    nodes = np.rint(steps).astype(int)
    moved = int(np.sum(np.abs(nodes - steps).max(axis=1) > ON_NODE))
    if not moved:
        return nodes, []
    return nodes, [f"{moved} source(s) lie between nodes, and were moved to the nearest."]


def source_axis(component: str | None, components: str) -> int:
    """Return the index of the direction `component` in the field's `components`, such as "zx".

    None gives 0. A scalar field has the components "", and accepts only None.
    """
    if component is not None and not components:
        raise InputError(
            "component: this field is a scalar, so a source has no direction. Remove it."
        )
    if component is not None and component not in tuple(components):
        raise InputError(f"component: give one of {', '.join(components)}; not {component!r}.")
    return components.index(component) if component else 0


def source_nodes_or_middle(box: Sided, sources: ArrayLike | None) -> tuple[Array, list[str]]:
    """Return the sources' node indices, of shape (sources, axes), and notes for the user.

    `sources` holds positions as lengths from the first node. None gives one source in the middle.
    """
    if sources is None:
        return np.array([[n // 2 - (n == 2) for n in box.shape]]), [
            "No source was given, so one is in the middle."
        ]
    return source_nodes(box, sources)
