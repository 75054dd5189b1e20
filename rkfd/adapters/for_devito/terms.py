"""Find the derivatives that a PML stretches in one Devito update, and refuse any other kind.

An update is read as a sum of terms, each a coefficient times a derivative along one axis. All
expressions come out evaluated and indexed, as Devito's compiler would have them, so that a shift by
one cell is a substitution of x + 1 for x.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import devito
import sympy
from devito.finite_differences.differentiable import EvalDerivative, diff2sympy
from devito.finite_differences.tools import direct
from devito.symbolics import retrieve_functions, retrieve_indexed, uxreplace

from rkfd.adapters.for_devito import internals
from rkfd.adapters.reading import CannotFit
from rkfd.stencils import Stencil


class Summand(NamedTuple):
    """One term of an update that a PML changes: coefficient × factor."""

    coefficient: Any
    factor: Any  # a Difference, or a value that an earlier update of the same stage has written


@dataclass(frozen=True)
class Difference:
    """A staggered first derivative or a central second derivative, along one axis.

    Attributes
    ----------
    axis : int
        In Devito's order.
    stencil : Stencil
    operand : expression
        What it differentiates.
    place, operand_place : float
        Where its value and its operand lie, in cells from the node of the loop's index.
    inner : tuple of Summand
        The derivatives inside the operand.
    """

    axis: int
    stencil: Stencil
    operand: Any
    place: float
    operand_place: float
    inner: tuple[Summand, ...]


class TermReader:
    """Splits the right side of one update into the terms that a PML changes.

    `target` is the update's left side, and `written` has the entries that earlier updates of its
    stage write. `known` collects the derivatives of all updates, so that equal ones share one
    `Difference`.
    """

    def __init__(self, target: Any, written: set[Any], known: dict[Any, Difference]) -> None:
        self.target, self.written, self.known = target, written, known
        self.written_functions = {access.function for access in written}
        self.dimensions = target.function.grid.dimensions

    def terms(self, expression: Any) -> list[Summand]:
        """Return the terms of an expression that a PML changes, or raise `CannotFit` if it is not
        linear."""
        if not self._changes(expression):
            return []
        if isinstance(expression, devito.Derivative):
            if any(wave_derivatives(expression)):
                return [Summand(1, self._difference(expression))]
            return self.terms(expression.evaluate)
        if expression.is_Add:
            return [term for part in expression.args for term in self.terms(part)]
        if expression.is_Mul:
            return self._product(expression)
        if hasattr(expression, "function") and indexed(expression) in self.written:
            return [Summand(1, indexed(expression))]
        raise self._refusal(expression, "is not linear in the derivatives")

    def _changes(self, expression: Any) -> bool:
        """Return whether a PML changes an expression: it holds a derivative, or a value just
        written."""
        if any(wave_derivatives(expression)):
            return True
        return any(
            access in self.written
            for part in parts_with(expression, self.written_functions)
            for access in retrieve_indexed(indexed(part))
        )

    def _product(self, product: Any) -> list[Summand]:
        """Return the terms of a product, of which only one factor may contain a wavefield."""
        waves = [factor for factor in product.args if wavefields_in(factor)]
        if len(waves) > 1:
            raise self._refusal(product, "is not linear in the fields")
        coefficient = sympy.Mul(*(indexed(x) for x in product.args if x is not waves[0]))
        if any(getattr(symbol, "is_Time", False) for symbol in coefficient.free_symbols):
            raise self._refusal(product, "has a coefficient that changes in time")
        return [
            Summand(coefficient * term.coefficient, term.factor) for term in self.terms(waves[0])
        ]

    def _difference(self, derivative: Any) -> Difference:
        """Describe a Devito derivative as a `Difference`, or raise `CannotFit` if it cannot be
        stretched."""
        if len(derivative.dims) > 1 or derivative.dims[0] not in self.dimensions:
            raise self._refusal(derivative, "is a mixed derivative")
        dimension = derivative.dims[0]
        stencil, shift = self._stencil(derivative)
        inner = tuple(self.terms(derivative.expr))
        if any(term.factor.axis != self.dimensions.index(dimension) for term in inner):
            raise self._refusal(derivative, "is a mixed derivative")
        if inner and (stencil.form == "central" or any(_is_second(term.factor) for term in inner)):
            raise self._refusal(derivative, "is of a higher order than the second")
        functions = {access.function for access in wavefields_in(derivative.expr)}
        parts = parts_with(derivative.expr, functions)
        if inner and not all(any(wave_derivatives(part)) for part in parts):
            raise self._refusal(derivative, "acts on the sum of a field and a derivative")
        places = {term.factor.place for term in inner} or {
            _cells(
                access.indices[access.function.dimensions.index(dimension)] - dimension, dimension
            )
            for access in wavefields_in(derivative.expr)
        }
        if len(places) > 1:
            raise self._refusal(derivative, "takes fields that lie on different nodes")
        (place,) = places
        if stencil.form == "central" and place:
            raise self._refusal(derivative, "is a second derivative of a staggered field")
        operand = indexed(derivative.expr)
        key = dimension, stencil, shift, operand
        if key not in self.known:
            axis = self.dimensions.index(dimension)
            self.known[key] = Difference(axis, stencil, operand, place + shift, place, inner)
        return self.known[key]

    def _stencil(self, derivative: Any) -> tuple[Stencil, float]:
        """Return a derivative's stencil, and the offset in cells of its value from its operand.

        The offset is ±0.5 for a staggered first derivative, and 0 for a central second one. Any
        other kind raises `CannotFit`.
        """
        is_standard = (
            derivative.method == "FD"
            and derivative.weights is None
            and derivative.side is None
            and not internals.has_substitutions(derivative)
        )
        if not is_standard:
            raise self._refusal(derivative, "has other weights than the standard centred ones")
        origin = derivative.expr.indices_ref
        shifts = {
            dimension: _cells(
                derivative.x0.get(dimension, origin[dimension]) - origin[dimension], dimension
            )
            for dimension in self.dimensions
        }
        shift = shifts.pop(derivative.dims[0])
        if any(shifts.values()):
            raise self._refusal(
                derivative, "is averaged across another axis, as in a tilted medium"
            )
        order = int(derivative.fd_order[0])
        if derivative.deriv_order[0] == 1 and abs(shift) == 0.5:
            offset = shift if derivative.transpose is direct else -shift
            return Stencil(order + order % 2, "staggered"), offset
        if derivative.deriv_order[0] == 2 and shift == 0 and order % 2 == 0:
            return Stencil(order, "central"), 0.0
        raise self._refusal(
            derivative, "is neither a staggered first derivative nor a central second derivative"
        )

    def _refusal(self, term: Any, fault: str) -> CannotFit:
        return CannotFit(f"the term {term} in the update of {self.target.function.name} {fault}")


def _cells(length: Any, dimension: Any) -> float:
    """Convert a symbolic length along a dimension, such as h_x/2, to cells."""
    return float(sympy.sympify(length).subs(dimension.spacing, 1))


def _is_second(difference: Difference) -> bool:
    """Return whether a derivative is of second order: central, or the derivative of another."""
    return difference.stencil.form == "central" or bool(difference.inner)


def indexed(expression: Any) -> Any:
    """Return the expression with its derivatives and averages written out, on integer indices."""
    evaluated = sympy.sympify(getattr(expression, "evaluate", expression))
    accesses = {
        function: function.indexify()
        for function in retrieve_functions(evaluated)
        if not function.is_Indexed
    }
    return _plain_sums(diff2sympy(uxreplace(evaluated, accesses)))


def _plain_sums(expression: Any) -> Any:
    """Return the expression with Devito's `EvalDerivative` sums turned into ordinary sums.

    Its compiler would otherwise make temporary arrays for them.
    """
    if not expression.has(EvalDerivative):
        return expression
    parts = [_plain_sums(part) for part in expression.args]
    return sympy.Add(*parts) if expression.is_Add else expression.func(*parts)


def time_shift(access: Any) -> Any:
    """Return a field access's offset in time steps: 1 for `u.forward` and −1 for `u.backward`."""
    time = access.function.time_dim
    shift = access.indices[access.function.dimensions.index(time)] - time
    return sympy.sympify(shift).subs(time.spacing, 1)


def wavefields_in(expression: Any) -> list[Any]:
    """Return the accesses to TimeFunctions in an expression."""
    return [access for access in retrieve_functions(expression) if access.function.is_TimeFunction]


def wave_derivatives(expression: Any) -> Iterator[Any]:
    """Yield an expression's spatial derivatives of TimeFunctions, outermost first."""
    for node in sympy.preorder_traversal(expression):
        is_spatial = isinstance(node, devito.Derivative) and any(d.is_Space for d in node.dims)
        if is_spatial and wavefields_in(node.expr):
            yield node


def parts_with(expression: Any, functions: set[Any]) -> Iterator[Any]:
    """Yield the outermost derivatives, and the accesses outside them, that hold any of
    `functions`."""
    if isinstance(expression, devito.Derivative) or hasattr(expression, "is_AbstractFunction"):
        if any(access.function in functions for access in wavefields_in(expression)):
            yield expression
    else:
        for argument in expression.args:
            yield from parts_with(argument, functions)
