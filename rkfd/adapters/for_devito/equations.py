"""The fitted layer as Devito equations. They follow the user's update, and add to its result.

Along a side's normal, the stencil D = −BᵀB becomes −N·Bᵀ·W·B, where N and W are 1/S on the nodes
and on the half nodes. Only the difference is added, and only in the outermost cells.
"""

from collections.abc import Callable
from importlib import import_module
from itertools import chain, product
from typing import Any

import numpy as np

from rkfd.cpml.factored import factor_of
from rkfd.exceptions import RkfdError
from rkfd.media.model import axis_names
from rkfd.physics.domain import SIDES
from rkfd.problems.transient.result import TransientResult
from rkfd.stencils import Stencil

PARTS = "half", "node"


class Stretching:
    """For the outermost `n` cells of a grid. Its values can change without a new Operator."""

    def __init__(self, grid: Any, n: int, has_free_surface: bool) -> None:
        self.devito: Any = import_module("devito")
        self.grid, self.n, self.has_free_surface = grid, n, has_free_surface
        self.sides = {
            (axis, end): SIDES[name][end]
            for (axis, name), end in product(enumerate(axis_names(grid.dim)[::-1]), (0, 1))
            if not (has_free_surface and name == "z" and not end)
        }
        self.memory: dict[str, list[Any]] = {}  # by the name of the field
        self._held: TransientResult | None = None
        self._made: dict[tuple[Any, ...], Any] = {}

    def put(self, result: TransientResult) -> None:
        if result is self._held:
            return
        self._held = result
        for (axis, end), side in self.sides.items():
            for part in PARTS:
                layer = getattr(result.sides[side], part)
                values = layer.a, layer.b, 1 / layer.kappa - 1
                for function, value in zip(self._values(axis, end, part), values, strict=True):
                    outwards = np.pad(value, (function.shape[0] - len(value), 0))
                    function.data[:] = outwards if end else outwards[::-1]

    def equations(self, field: Any, speed: Any, is_backward: bool) -> list[Any]:
        """Backwards in time, they are the exact transpose."""
        self.memory.setdefault(field.name, [])
        # Devito would give the update of a saved field a time loop of its own, unless the very next
        # equation writes to that field too.
        new = field.backward if is_backward else field.forward
        tie = self.devito.Eq(new, new, subdomain=self._cells(0, 0, 1))
        sides = (self._side(field, speed, is_backward, *side) for side in self.sides)
        return [tie, *chain.from_iterable(sides)]

    def _side(self, field: Any, speed: Any, is_backward: bool, axis: int, end: int) -> list[Any]:
        devito, x = self.devito, self.grid.dimensions[axis]
        h = float(self.grid.spacing[axis])
        weights = (factor_of(Stencil(field.space_order, "central")) / h).tolist()
        reach, outwards = len(weights) - 1, x.spacing if end else -x.spacing
        # The transpose applies D last, which reaches into the model.
        cells = self._cells(axis, end, self.n + reach * is_backward)
        name, found = f"rkfd_{field.name}_{self.sides[axis, end]}", []

        def assign(target: Any, value: Any) -> None:
            found.append(devito.Eq(target, value, subdomain=cells))

        def factor(f: Any, way: int) -> Any:
            """B for 1, and Bᵀ for −1. A half node is kept at the node before it."""
            own = f.space_dimensions[axis]
            return sum(w * f.subs(own, own + way * k * outwards) for k, w in enumerate(weights))

        def excess(part: str, value: Any) -> Any:
            """(1/S − 1)·value, as a Function that is 0 outside the layer."""
            a, b, direct = self._values(axis, end, part)
            shape = {"grid": cells, "space_order": field.space_order}
            work = self._once(devito.Function, name=f"{name}_{part}", **shape)
            memory = self._once(
                devito.TimeFunction,
                name=f"{name}_{part}_memory",
                grid=cells,
                space_order=0,
                time_order=1,
                save=self._once(devito.Buffer, value=1),
            )
            if not any(memory is other for other in self.memory[field.name]):
                self.memory[field.name].append(memory)
            assign(work, value)
            assign(memory, b * memory + a * work)
            assign(work, direct * work + memory)
            return work

        if is_backward:
            node = excess("node", field)
            half = excess("half", factor(field, 1) + factor(node, 1))
            added = getattr(node, f"d{x.name}2") - factor(half, -1)
        else:
            half = excess("half", factor(field, 1))
            added = excess("node", getattr(field, f"d{x.name}2") - factor(half, -1))
            added -= factor(half, -1)
        new = field.backward if is_backward else field.forward
        assign(new, new + (self.grid.stepping_dim.spacing * speed) ** 2 * added)
        return found

    def _values(self, axis: int, end: int, part: str) -> list[Any]:
        """a, b and 1/κ − 1, along the whole axis."""
        return [
            self._once(
                self.devito.Function,
                name=f"rkfd_{self.sides[axis, end]}_{part}_{name}",
                dimensions=(self.grid.dimensions[axis],),
                shape=(int(self.grid.shape[axis]),),
                space_order=0,
                dtype=self.grid.dtype,
            )
            for name in ("a", "b", "direct")
        ]

    def _cells(self, axis: int, end: int, count: int) -> Any:
        parts: list[Any] = list(self.grid.dimensions)
        if self.has_free_surface:  # its own row stays 0
            parts[-1] = "middle", 1, 0
        parts[axis] = "right" if end else "left", count
        members = {
            "name": f"rkfd_{self.sides[axis, end]}_{count}",
            "define": lambda _, dimensions: dict(zip(dimensions, parts, strict=True)),
        }
        if (key := (axis, end, count)) not in self._made:
            self._made[key] = type("LayerCells", (self.devito.SubDomain,), members)(grid=self.grid)
        return self._made[key]

    def _once(self, kind: Callable[..., Any], **arguments: Any) -> Any:
        """Every Operator of a field shares its Functions."""
        if (key := (kind, arguments.get("name"))) not in self._made:
            self._made[key] = kind(**arguments)
        return self._made[key]


def check_time_loop(operator: Any) -> None:
    """Its compiler may split a loop, and the layer would then act after the whole run."""
    nodes: Any = import_module("devito.ir")
    if sum(bool(x.dim.is_Time) for x in nodes.FindNodes(nodes.Iteration).visit(operator)) > 1:
        raise RkfdError(
            f"Devito split the time loop of its Operator `{operator.name}`, so its result is "
            "wrong. Run it outside the adapter, and report this with your version of Devito."
        )
