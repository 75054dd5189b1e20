"""Add a PML to Devito equations, by stretching each of their derivatives along each side's normal.

The equations themselves stay as they are. After each stage, loops over the cells of each side add
the change that the stretching makes. With F = 1/S − 1, which is a filter in time with one memory
field, a derivative D changes by F·D. Backwards in time it changes by D·F, which is the transpose.
A central second derivative is −BᵀB, and each of those two factors is stretched.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import devito
import sympy
from devito.ir import FindNodes, Iteration
from devito.types import Symbol

from rkfd.adapters.for_devito.constants import Constants
from rkfd.adapters.for_devito.slab import Slab
from rkfd.adapters.for_devito.system import Stage, System
from rkfd.adapters.for_devito.terms import Difference, Summand
from rkfd.cpml.factored import factor_of
from rkfd.cpml.profile import LayerProfile
from rkfd.media.model import axis_names
from rkfd.physics.domain import SIDES


class Stretching:
    """The equations of a system with a PML on the named sides.

    Parameters
    ----------
    system : System
    widths : mapping
        The default width in cells of each side that has a PML, by its name.

    Attributes
    ----------
    equations : list
        The system's equations and the PML's corrections, in the order for an Operator.
    slabs : dict of Slab
        By the name of each side.
    """

    def __init__(self, system: System, widths: Mapping[str, int]) -> None:
        self.system = system
        prefix = f"pml_{system.fields[0].name}"
        self.slabs = {
            side: Slab(system, axis, end, f"{prefix}_{side}", widths[side])
            for axis, name in enumerate(axis_names(system.grid.dim)[::-1])
            for end, side in enumerate(SIDES[name])
            if side in widths
        }
        constants = {slab: Constants(slab) for slab in self.slabs.values()}
        first = next(index for index, stage in enumerate(system.stages) if stage.is_in_time_loop)
        stepping = _time_loop_tie(system, prefix)
        for index, stage in enumerate(system.stages[first:]):
            stepping += stage.equations
            for slab in self.slabs.values():
                tangents = slab.tangents(f"{prefix}{index}")
                stepping += _Correction(slab, stage).equations(constants[slab], tangents)
        self.equations = [
            *(equation for stage in system.stages[:first] for equation in stage.equations),
            *(equation for side in constants.values() for equation in side.equations()),
            *stepping,
        ]

    def arguments(
        self, profiles: Mapping[str, LayerProfile], shape: Sequence[int]
    ) -> dict[str, Any]:
        """Return the Operator's arguments for a run from rest with these PMLs, by side name.

        The run's loops cover `shape` nodes.
        """
        arguments: dict[str, Any] = {}
        for side, slab in self.slabs.items():
            arguments |= slab.arguments(profiles[side], shape)
        return arguments

    @property
    def memory(self) -> list[Any]:
        """The Functions that hold the PMLs' memory from one time step to the next."""
        return [function for slab in self.slabs.values() for function in slab.memory]


def _time_loop_tie(system: System, prefix: str) -> list[Any]:
    """Return two dummy equations that stop Devito from splitting the time loop.

    Devito gives the update of a saved field a time loop of its own, unless a scalar is written and
    read among the equations up to the one after it.
    """
    grid = system.grid
    first, second = (Symbol(name=f"{prefix}_tie{index}", dtype=grid.dtype) for index in range(2))
    return [
        devito.Eq(first, 0, implicit_dims=grid.time_dim),
        devito.Eq(second, first, implicit_dims=grid.time_dim),
    ]


def has_one_time_loop(operator: Any) -> bool:
    """Return whether an Operator has exactly one time loop.

    Devito's compiler may split the loop, and the PML would then act only after the whole run.
    """
    return sum(bool(loop.dim.is_Time) for loop in FindNodes(Iteration).visit(operator)) == 1


class _Correction:
    """The assignments by which one side's PML corrects the updates of one stage.

    A derivative needs its operand at the neighbouring nodes, so the change of an operand is stored
    by an earlier pass. The pass of depth 0 is the last, and adds to the fields.
    """

    def __init__(self, slab: Slab, stage: Stage) -> None:
        self.slab, self.system = slab, slab.system
        self.spacing = float(slab.system.grid.spacing[slab.axis])
        # These are the (target, value) assignments of the pass at each depth.
        self.passes: dict[int, list[tuple[Any, Any]]] = defaultdict(list)
        self.changes: dict[tuple[Any, int], Any] = {}  # the PML's change to each (factor, depth)
        for update in stage.updates:
            change = self.changes[update.target, 0] = self._change_of_sum(update.terms, 0)
            if change != 0:
                self.passes[0].append((update.target, update.target + change))

    def equations(self, constants: Constants, tangents: Mapping[Any, Any]) -> list[Any]:
        """Return the assignments as Devito equations, with the deepest pass first.

        `tangents` are the loops along the side, and `constants` precomputes the costly
        coefficients.
        """
        equations, time = [], self.system.grid.time_dim
        for depth in sorted(self.passes, reverse=True):
            window = self.slab.window(depth)
            loops = {**tangents, self.slab.normal: self.slab.loop(f"pass{depth}", window)}
            equations += [
                self.slab.equation(target, constants.inserted(value, window), loops, time)
                for target, value in self.passes[depth]
            ]
        return equations

    def _change_of_sum(self, terms: Iterable[Summand], depth: int) -> Any:
        """Return the PML's change to a sum of terms, as an expression for the pass at `depth`."""
        coefficients: dict[Any, Any] = defaultdict(int)
        for coefficient, factor in terms:
            coefficients[factor] += coefficient
        return sympy.Add(*(value * self._change(x, depth) for x, value in coefficients.items()))

    def _change(self, factor: Any, depth: int) -> Any:
        """Return the PML's change to one factor of a term, which is computed once for each depth.

        It is 0 for a derivative along another axis than the side's normal.
        """
        if (factor, depth) not in self.changes:
            if factor.axis != self.slab.axis:
                change = 0
            elif factor.stencil.form == "central":
                change = self._central(factor, depth)
            else:
                change = self._staggered(factor, depth)
            self.changes[factor, depth] = change
        return self.changes[factor, depth]

    def _staggered(self, difference: Difference, depth: int) -> Any:
        """Return the PML's change to a staggered first derivative D, and add the passes that it
        needs.

        With F = 1/S − 1 for the stretch S, that is F·D forwards in time and D·F backwards. It
        includes the change of any derivative inside the operand.
        """
        stencil, operand = self._stencil(difference), self._operand(difference)
        inner = self._change_of_sum(difference.inner, depth + 1)
        if self.system.is_backward:
            inner += self._filtered(operand + inner, difference.operand_place, depth + 1)
            return self._applied(stencil, self._as_array(inner, depth + 1))
        change = 0
        if inner != 0:
            change = self._as_scalar(
                self._applied(stencil, self._as_array(inner, depth + 1)), depth
            )
        value = self._applied(stencil, operand) + change
        return change + self._filtered(value, difference.place, depth)

    def _stencil(self, difference: Difference) -> dict[int, float]:
        """Return the weights of a staggered derivative, by the offset of each from the loop's
        node."""
        weights = difference.stencil.first / self.spacing
        first = math.ceil(difference.place - difference.operand_place - len(weights) / 2)
        return dict(enumerate(weights.tolist(), first))

    def _operand(self, difference: Difference) -> Any:
        """Return the expression that a derivative acts on, with any inner derivatives at full
        precision.

        Devito rounds its weights to nine digits, and with those the transpose would be inexact.
        """
        if not difference.inner:
            return difference.operand
        return sympy.Add(
            *(
                coefficient * self._applied(self._stencil(inner), inner.operand)
                for coefficient, inner in difference.inner
            )
        )

    def _central(self, difference: Difference, depth: int) -> Any:
        """Return the PML's change to a central second derivative, and add the passes that it needs.

        The derivative −BᵀB becomes −(1/S)·Bᵀ·(1/S)·B for the stretch S, or its transpose backwards
        in time.
        """
        outwards = 1 if self.slab.end else -1
        weights = (factor_of(difference.stencil) / self.spacing).tolist()
        factor = {outwards * cells: weight for cells, weight in enumerate(weights)}
        minus_transpose = {-cells: -weight for cells, weight in factor.items()}
        weights = (difference.stencil.second / self.spacing**2).tolist()
        second = dict(enumerate(weights, -self.slab.reach))
        operand, change = difference.operand, 0
        if self.system.is_backward:
            on_nodes = self._as_array(self._filtered(operand, 0, depth + 2), depth + 2)
            change = self._applied(second, on_nodes)
            operand += on_nodes
        on_halves = self._filtered(self._applied(factor, operand), 0.5, depth + 1)
        change += self._applied(minus_transpose, self._as_array(on_halves, depth + 1))
        if self.system.is_backward:
            return change
        change = self._as_scalar(change, depth)
        return change + self._filtered(self._applied(second, operand) + change, 0, depth)

    def _filtered(self, value: Any, place: float, depth: int) -> Any:
        """Return (1/S − 1)·value for the stretch S at `place` cells from the loop's node.

        That is (1/κ − 1)·value + ψ. This creates the memory field ψ, and adds its update ψ ← b·ψ +
        a·value to the pass at `depth`.
        """
        a, b, direct = self.slab.coefficients(place)
        value = self._as_scalar(value, depth)
        memory = self.slab.array(max(map(abs, self.slab.window(depth))))
        self.slab.memory.append(memory.function)
        self.passes[depth].append((memory, b * memory + a * value))
        return direct * value + memory

    def _applied(self, stencil: Mapping[int, float], value: Any) -> Any:
        """Apply a stencil, given as weights by their offset along the normal, to an expression."""
        shifted = self.slab.shifted
        return sympy.Add(*(weight * shifted(value, cells) for cells, weight in stencil.items()))

    def _as_array(self, value: Any, depth: int) -> Any:
        """Assign `value` to a new array in the pass at `depth`, and return the array's entry.

        The next pass can then read it at neighbouring nodes.
        """
        overhang = max(map(abs, self.slab.window(depth - 1)))  # of the pass that reads it
        array = self.slab.array(self.slab.reach + overhang)
        self.passes[depth].append((array, value))
        return array

    def _as_scalar(self, value: Any, depth: int) -> Any:
        """Assign `value` to a new scalar in the pass at `depth`, and return that scalar."""
        name = f"{self.slab.name}{len(self.slab.stored)}_{depth}_{len(self.passes[depth])}"
        symbol = Symbol(name=name, dtype=self.system.grid.dtype)
        self.passes[depth].append((symbol, value))
        return symbol
