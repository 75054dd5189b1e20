"""Find the derivatives that a PML stretches in Devito equations, and refuse any other kind.

An update is read as a sum of terms, each a coefficient times a derivative along one axis. All
expressions come out evaluated and indexed, as Devito's compiler would have them, so that a shift by
one cell is a substitution of x + 1 for x.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import devito
import sympy
from devito.finite_differences.differentiable import EvalDerivative, diff2sympy
from devito.finite_differences.tools import direct
from devito.symbolics import retrieve_functions, retrieve_indexed, uxreplace

from rkfd.adapters.for_devito import internals
from rkfd.adapters.seen import CannotFit
from rkfd.stencils import Stencil


class Summand(NamedTuple):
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


class Update(NamedTuple):
    target: Any
    terms: list[Summand]


@dataclass
class Stage:
    """Equations that one pass over each side can correct, after all of them have run."""

    equations: list[Any] = field(default_factory=list)
    updates: list[Update] = field(default_factory=list)

    @property
    def is_in_time(self) -> bool:
        """Whether it belongs to the time loop, and not to what comes before that."""
        return bool(self.updates) or any(
            not isinstance(equation, devito.Eq)
            or any(x.is_TimeDependent for x in retrieve_functions(equation))
            for equation in self.equations
        )


@dataclass(frozen=True)
class System:
    """Equations in their order, with what a PML must know of them."""

    stages: Sequence[Stage]
    grid: Any
    stencil: Stencil
    fields: Sequence[Any]  # the TimeFunctions that are stepped
    is_backward: bool
    is_nested: bool  # a derivative acts on another
    derivatives: int  # the count of different ones

    @property
    def is_second_order(self) -> bool:
        """In time."""
        return all(field.time_order == 2 for field in self.fields)


def read_system(equations: Any, has_free_surface: bool) -> System:
    """Raises `CannotFit`, naming the term, if the equations cannot be stretched."""
    stages, derivatives = [Stage()], dict[Any, Difference]()
    for equation in scalar_equations(equations):
        if has_free_surface and _is_surface_part(equation, stages[-1]):
            stages[-1].equations.append(equation)
        elif is_wave_update(equation):
            _check_subdomain(equation, has_free_surface)
            _check_nodes(equation)
            if _differentiates(equation, stages[-1]):
                stages.append(Stage())
            written = {update.target for update in stages[-1].updates}
            reader = _TermReader(equation.lhs, written, derivatives)
            terms = reader.terms(internals.staggered_right_side(equation))
            stages[-1].equations.append(equation)
            stages[-1].updates.append(Update(indexed(equation.lhs), terms))
        else:
            stages += [Stage([equation]), Stage()]
    _check_helpers(stages)
    return _system_of(stages, list(derivatives.values()))


def is_wave_update(equation: Any) -> bool:
    """Whether it steps a field in time by a derivative of a field in space."""
    if not isinstance(equation, devito.Eq) or equation.is_Reduction:
        return False
    if equation.lhs.is_Matrix:
        return any(is_wave_update(part) for part in internals.components(equation))
    function: Any = getattr(equation.lhs, "function", None)
    if not getattr(function, "is_TimeFunction", False) or function.time_dim.is_Conditional:
        return False
    return _time_shift(equation.lhs) != 0 and any(_wave_derivatives(equation.rhs))


def indexed(expression: Any) -> Any:
    """The expression with its derivatives and averages written out, on integer indices."""
    evaluated = sympy.sympify(getattr(expression, "evaluate", expression))
    accesses = {
        function: function.indexify()
        for function in retrieve_functions(evaluated)
        if not function.is_Indexed
    }
    return _plain_sums(diff2sympy(uxreplace(evaluated, accesses)))


def _plain_sums(expression: Any) -> Any:
    """Without Devito's mark on an average, for which its compiler would make temporary arrays."""
    if not expression.has(EvalDerivative):
        return expression
    parts = [_plain_sums(part) for part in expression.args]
    return sympy.Add(*parts) if expression.is_Add else expression.func(*parts)


def scalar_equations(equations: Any) -> Iterator[Any]:
    """One by one, from nested lists and from the equations of vectors and tensors."""
    if isinstance(equations, list | tuple):
        for part in equations:
            yield from scalar_equations(part)
    elif isinstance(equations, devito.Eq):
        yield from internals.components(equations)
    else:
        yield equations


def _time_shift(access: Any) -> Any:
    """In steps: 1 for `u.forward` and −1 for `u.backward`."""
    time = access.function.time_dim
    shift = access.indices[access.function.dimensions.index(time)] - time
    return sympy.sympify(shift).subs(time.spacing, 1)


def _wavefields(expression: Any) -> list[Any]:
    return [access for access in retrieve_functions(expression) if access.function.is_TimeFunction]


def _wave_derivatives(expression: Any) -> Iterator[Any]:
    """The derivatives in space of anything that changes in time, outermost first."""
    for node in sympy.preorder_traversal(expression):
        is_spatial = isinstance(node, devito.Derivative) and any(d.is_Space for d in node.dims)
        if is_spatial and _wavefields(node.expr):
            yield node


def _differentiates(equation: Any, stage: Stage) -> bool:
    """Whether the equation needs values of the stage at other nodes than its own."""
    written = {(update.target.function, _time_shift(update.target)) for update in stage.updates}
    if not written:
        return False
    own = indexed(equation.lhs)
    plain = internals.staggered_right_side(equation)
    functions = {function for function, _ in written}
    return any(
        (access.function, _time_shift(access)) in written and access.indices[1:] != own.indices[1:]
        for part in _parts_with(plain, functions)
        for access in retrieve_indexed(indexed(part))
        if access.function in functions
    )


def _parts_with(expression: Any, functions: set[Any]) -> Iterator[Any]:
    """The outermost derivatives, and the values outside them, that hold one of these functions."""
    if isinstance(expression, devito.Derivative) or hasattr(expression, "is_AbstractFunction"):
        if any(access.function in functions for access in _wavefields(expression)):
            yield expression
    else:
        for argument in expression.args:
            yield from _parts_with(argument, functions)


def _is_surface_part(equation: Any, stage: Stage) -> bool:
    """Whether it repeats an update of the stage on the rows under a free surface."""
    subdomain = getattr(equation, "subdomain", None)
    if subdomain is None or not getattr(subdomain.dimensions[-1], "is_left", False):
        return False
    return any(indexed(equation.lhs) == update.target for update in stage.updates)


def _check_subdomain(equation: Any, has_free_surface: bool) -> None:
    """The update must cover the whole grid, but for the rows under a free surface."""
    if equation.implicit_dims or equation.lhs.function.grid.is_SubDomain:
        raise CannotFit(f"the update of {equation.lhs.function.name} does not cover the whole grid")
    dimensions: Sequence[Any] = equation.subdomain.dimensions if equation.subdomain else ()
    for dimension in dimensions:
        is_below_surface = (
            has_free_surface
            and dimension is dimensions[-1]
            and getattr(dimension, "is_middle", False)
            and not dimension.rtkn.value
        )
        if dimension.is_Derived and not is_below_surface:
            raise CannotFit(
                f"the update of {equation.lhs.function.name} is on the subdomain "
                f"`{equation.subdomain.name}`, and not on the whole grid"
            )


def _check_nodes(equation: Any) -> None:
    """Outside its derivatives, an update must take the wavefields at its own node."""
    function, target = equation.lhs.function, indexed(equation.lhs)
    if target.indices[1:] != function.grid.dimensions:
        raise CannotFit(f"the update of {function.name} does not cover the whole grid")
    right_side = internals.staggered_right_side(equation)
    functions = {access.function for access in _wavefields(right_side)}
    for part in _parts_with(right_side, functions):
        if not any(_wave_derivatives(part)) and any(
            access.function in functions and access.indices[1:] != target.indices[1:]
            for access in retrieve_indexed(indexed(part))
        ):
            raise CannotFit(
                f"the term {part} in the update of {function.name} takes a neighbouring node "
                "outside a derivative"
            )


def _check_helpers(stages: Sequence[Stage]) -> None:
    """No other equation may hand the updates a derivative, or a material that changes in time."""
    equations = [x for stage in stages for x in stage.equations if isinstance(x, devito.Eq)]
    read = {
        access.function
        for equation in equations
        if equation.lhs.function.is_TimeFunction
        for access in retrieve_functions(equation.rhs)
    }
    for stage in (stage for stage in stages if stage.is_in_time and not stage.updates):
        for equation in (x for x in stage.equations if isinstance(x, devito.Eq)):
            function = equation.lhs.function
            derivative = next(_wave_derivatives(equation.rhs), None)
            if function in read and derivative is not None:
                raise CannotFit(
                    f"the term {derivative} goes into {function.name}, which is not stepped in "
                    "time. Write it into the update itself"
                )
            if function in read and not function.is_TimeFunction:
                raise CannotFit(f"its material {function.name} changes during the run")


class _TermReader:
    """Reads the right side of one update. Equal derivatives give one `Difference`."""

    def __init__(self, target: Any, written: set[Any], known: dict[Any, Difference]) -> None:
        self.target, self.written, self.known = target, written, known
        self.written_functions = {access.function for access in written}
        self.dimensions = target.function.grid.dimensions

    def terms(self, expression: Any) -> list[Summand]:
        if not self._changes(expression):
            return []
        if isinstance(expression, devito.Derivative):
            if any(_wave_derivatives(expression)):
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
        """Whether a PML changes its value."""
        if any(_wave_derivatives(expression)):
            return True
        return any(
            access in self.written
            for part in _parts_with(expression, self.written_functions)
            for access in retrieve_indexed(indexed(part))
        )

    def _product(self, product: Any) -> list[Summand]:
        waves = [factor for factor in product.args if _wavefields(factor)]
        if len(waves) > 1:
            raise self._refusal(product, "is not linear in the fields")
        coefficient = sympy.Mul(*(indexed(x) for x in product.args if x is not waves[0]))
        if any(getattr(symbol, "is_Time", False) for symbol in coefficient.free_symbols):
            raise self._refusal(product, "has a coefficient that changes in time")
        return [
            Summand(coefficient * term.coefficient, term.factor) for term in self.terms(waves[0])
        ]

    def _difference(self, derivative: Any) -> Difference:
        if len(derivative.dims) > 1 or derivative.dims[0] not in self.dimensions:
            raise self._refusal(derivative, "is a mixed derivative")
        dimension = derivative.dims[0]
        stencil, shift = self._stencil(derivative)
        inner = tuple(self.terms(derivative.expr))
        if any(term.factor.axis != self.dimensions.index(dimension) for term in inner):
            raise self._refusal(derivative, "is a mixed derivative")
        if inner and (stencil.form == "central" or any(_is_second(term.factor) for term in inner)):
            raise self._refusal(derivative, "is of a higher order than the second")
        functions = {access.function for access in _wavefields(derivative.expr)}
        parts = _parts_with(derivative.expr, functions)
        if inner and not all(any(_wave_derivatives(part)) for part in parts):
            raise self._refusal(derivative, "acts on the sum of a field and a derivative")
        places = {term.factor.place for term in inner} or {
            _cells(
                access.indices[access.function.dimensions.index(dimension)] - dimension, dimension
            )
            for access in _wavefields(derivative.expr)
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
        """Its stencil, and the cells by which its value lies beyond its operand."""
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
            return Stencil(
                order + order % 2, "staggered"
            ), shift if derivative.transpose is direct else -shift
        if derivative.deriv_order[0] == 2 and shift == 0 and order % 2 == 0:
            return Stencil(order, "central"), 0.0
        raise self._refusal(
            derivative, "is neither a staggered first derivative nor a central second derivative"
        )

    def _refusal(self, term: Any, fault: str) -> CannotFit:
        return CannotFit(f"the term {term} in the update of {self.target.function.name} {fault}")


def _cells(length: Any, dimension: Any) -> float:
    return float(sympy.sympify(length).subs(dimension.spacing, 1))


def _is_second(difference: Difference) -> bool:
    return difference.stencil.form == "central" or bool(difference.inner)


def _system_of(stages: list[Stage], differences: list[Difference]) -> System:
    targets = [update.target for stage in stages for update in stage.updates]
    if not targets:
        raise CannotFit("no equation steps a TimeFunction by a derivative in space")
    stencils = {difference.stencil for difference in differences}
    if len(stencils) > 1:
        kinds = " and ".join(sorted(f"{x.form} ones of order {x.order}" for x in stencils))
        raise CannotFit(f"its derivatives are of several kinds: {kinds}")
    directions = {bool(_time_shift(target) < 0) for target in targets}
    if len(directions) > 1:
        raise CannotFit("some of its fields step forwards in time, and some backwards")
    fields = list(dict.fromkeys(target.function for target in targets))
    is_nested = any(difference.inner for difference in differences)
    return System(
        stages,
        fields[0].grid,
        stencils.pop(),
        fields,
        directions.pop(),
        is_nested,
        len(differences),
    )
