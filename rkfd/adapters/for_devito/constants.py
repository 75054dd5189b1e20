"""Costly functions of the materials on one side, computed once before the run.

Devito's compiler would do that itself, but it writes wrong code for loops of the kind that a slab
has. So none of those in the time loop may divide by a material, or take its root.
"""

from typing import Any

import sympy
from devito.symbolics import retrieve_indexed

from rkfd.adapters.for_devito.slab import Slab


class Constants:
    """The arrays in which one slab stores its precomputed functions of the materials."""

    def __init__(self, slab: Slab) -> None:
        self.slab = slab
        # Both are keyed by the expression that an array holds. The window is where it is read.
        self._arrays: dict[Any, Any] = {}
        self._windows: dict[Any, tuple[int, int]] = {}

    def inserted(self, value: Any, window: tuple[int, int]) -> Any:
        """Return the expression `value` with precomputed arrays in place of its costly parts.

        `window` is the range of the loop that evaluates it, as `Slab.window` gives it.
        """
        if not _is_costly(value):
            return value
        if self._is_material(value):
            return self._array(value, window)
        parts = list(value.args)
        if value.is_Mul:
            materials = [part for part in parts if not part.is_Number and self._is_material(part)]
            parts = [sympy.Mul(*materials), *(part for part in parts if part not in materials)]
        return value.func(*(self.inserted(part, window) for part in parts))

    def equations(self) -> list[Any]:
        """Return the equations that fill the precomputed arrays, before the time loop."""
        slab, equations = self.slab, []
        tangents = slab.tangents(f"{slab.name}_before")
        for value, array in self._arrays.items():
            low, high = self._windows[value]
            loops = {**tangents, slab.normal: slab.loop(f"before{-low}_{high}", (low, high))}
            equations.append(slab.equation(array, value, loops))
        return equations

    def _is_material(self, value: Any) -> bool:
        """Return whether an expression contains no wavefield and none of the slab's variables."""
        functions = (getattr(symbol, "function", symbol) for symbol in value.free_symbols)
        return not any(
            getattr(function, "is_TimeFunction", False) or function.name.startswith(self.slab.name)
            for function in functions
        )

    def _array(self, value: Any, window: tuple[int, int]) -> Any:
        """Return an access to the array that holds `value`, which is created on first use.

        Expressions that differ only by a shift along the normal share one array. The range over
        which it is filled grows to cover the loop `window`.
        """
        slab = self.slab
        shifts = [
            int(index - slab.normal)
            for access in retrieve_indexed(value)
            for index in access.indices
            if index.has(slab.normal)
        ]
        shift = min(shifts, default=0)
        value = slab.shifted(value, -shift)
        if value not in self._arrays:
            self._arrays[value] = slab.array(2 * slab.reach)
        low, high = self._windows.get(value, (0, 0))
        self._windows[value] = min(low, window[0] + shift), max(high, window[1] + shift)
        return slab.shifted(self._arrays[value], shift)


def _is_costly(value: Any) -> bool:
    """Return whether an expression divides by an array, or takes a root or a function of one."""
    return any(
        node.has(sympy.Indexed)
        for node in sympy.preorder_traversal(value)
        if node.is_Function or (node.is_Pow and not (node.exp.is_Integer and node.exp > 0))
    )
