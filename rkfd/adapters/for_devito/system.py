"""Group Devito equations into stages that a PML can correct, and refuse any that it cannot."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import devito
from devito.symbolics import retrieve_functions, retrieve_indexed

from rkfd.adapters.for_devito import internals
from rkfd.adapters.for_devito.terms import (
    Difference,
    Summand,
    TermReader,
    indexed,
    parts_with,
    time_shift,
    wave_derivatives,
    wavefields_in,
)
from rkfd.adapters.reading import CannotFit
from rkfd.stencils import Stencil


class Update(NamedTuple):
    """One equation that steps a field: the entry that it writes, and the terms that a PML
    changes."""

    target: Any
    terms: list[Summand]


@dataclass
class Stage:
    """Equations that one pass over each side can correct, after all of them have run."""

    equations: list[Any] = field(default_factory=list)
    updates: list[Update] = field(default_factory=list)

    @property
    def is_in_time_loop(self) -> bool:
        """Whether the stage belongs to the time loop, and not to the set-up before it."""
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
    is_nested: bool  # some derivative acts on another derivative
    derivatives: int  # the number of distinct derivatives

    @property
    def is_second_order(self) -> bool:
        """Whether all of its fields are of second order in time."""
        return all(field.time_order == 2 for field in self.fields)


def read_system(equations: Any, has_free_surface: bool) -> System:
    """Group Devito equations into stages, and find the derivatives in their updates.

    A new stage begins where an update needs the neighbouring values of an earlier one. This raises
    `CannotFit`, and names the term, if the equations cannot be stretched.
    """
    stages, derivatives = [Stage()], dict[Any, Difference]()
    for equation in scalar_equations(equations):
        if has_free_surface and _is_surface_part(equation, stages[-1]):
            stages[-1].equations.append(equation)
        elif is_wave_update(equation):
            _check_subdomain(equation, has_free_surface)
            _check_nodes(equation)
            if _reads_neighbours_of(equation, stages[-1]):
                stages.append(Stage())
            written = {update.target for update in stages[-1].updates}
            reader = TermReader(equation.lhs, written, derivatives)
            terms = reader.terms(internals.staggered_right_side(equation))
            stages[-1].equations.append(equation)
            stages[-1].updates.append(Update(indexed(equation.lhs), terms))
        else:
            stages += [Stage([equation]), Stage()]
    _check_helpers(stages)
    return _system_of(stages, list(derivatives.values()))


def is_wave_update(equation: Any) -> bool:
    """Return whether an equation steps a field in time by a spatial derivative of a field."""
    if not isinstance(equation, devito.Eq) or equation.is_Reduction:
        return False
    if equation.lhs.is_Matrix:
        return any(is_wave_update(part) for part in internals.components(equation))
    function: Any = getattr(equation.lhs, "function", None)
    if not getattr(function, "is_TimeFunction", False) or function.time_dim.is_Conditional:
        return False
    return time_shift(equation.lhs) != 0 and any(wave_derivatives(equation.rhs))


def scalar_equations(equations: Any) -> Iterator[Any]:
    """Yield the scalar equations, injections and interpolations in nested lists of them.

    An equation of vectors or tensors gives one for each component.
    """
    if isinstance(equations, list | tuple):
        for part in equations:
            yield from scalar_equations(part)
    elif isinstance(equations, devito.Eq):
        yield from internals.components(equations)
    else:
        yield equations


def _reads_neighbours_of(equation: Any, stage: Stage) -> bool:
    """Return whether an equation reads, at neighbouring nodes, values that `stage` writes."""
    written = {(update.target.function, time_shift(update.target)) for update in stage.updates}
    if not written:
        return False
    target = indexed(equation.lhs)
    right_side = internals.staggered_right_side(equation)
    functions = {function for function, _ in written}
    return any(
        (access.function, time_shift(access)) in written
        and access.indices[1:] != target.indices[1:]
        for part in parts_with(right_side, functions)
        for access in retrieve_indexed(indexed(part))
        if access.function in functions
    )


def _is_surface_part(equation: Any, stage: Stage) -> bool:
    """Return whether an equation repeats an update of `stage` on the rows under a free surface."""
    subdomain = getattr(equation, "subdomain", None)
    if subdomain is None or not getattr(subdomain.dimensions[-1], "is_left", False):
        return False
    return any(indexed(equation.lhs) == update.target for update in stage.updates)


def _check_subdomain(equation: Any, has_free_surface: bool) -> None:
    """Raise `CannotFit` unless an update covers the whole grid, or all but a free surface's
    rows."""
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
    """Raise `CannotFit` if an update writes a shifted node, or reads one outside a derivative."""
    function, target = equation.lhs.function, indexed(equation.lhs)
    if target.indices[1:] != function.grid.dimensions:
        raise CannotFit(f"the update of {function.name} does not cover the whole grid")
    right_side = internals.staggered_right_side(equation)
    functions = {access.function for access in wavefields_in(right_side)}
    for part in parts_with(right_side, functions):
        if not any(wave_derivatives(part)) and any(
            access.function in functions and access.indices[1:] != target.indices[1:]
            for access in retrieve_indexed(indexed(part))
        ):
            raise CannotFit(
                f"the term {part} in the update of {function.name} takes a neighbouring node "
                "outside a derivative"
            )


def _check_helpers(stages: Sequence[Stage]) -> None:
    """Raise `CannotFit` if an auxiliary equation feeds the updates something that a PML would miss.

    That is a spatial derivative of a wavefield, or a material that changes during the run.
    """
    equations = [x for stage in stages for x in stage.equations if isinstance(x, devito.Eq)]
    read = {
        access.function
        for equation in equations
        if equation.lhs.function.is_TimeFunction
        for access in retrieve_functions(equation.rhs)
    }
    for stage in (stage for stage in stages if stage.is_in_time_loop and not stage.updates):
        for equation in (x for x in stage.equations if isinstance(x, devito.Eq)):
            function = equation.lhs.function
            derivative = next(wave_derivatives(equation.rhs), None)
            if function in read and derivative is not None:
                raise CannotFit(
                    f"the term {derivative} goes into {function.name}, which is not stepped in "
                    "time. Write it into the update itself"
                )
            if function in read and not function.is_TimeFunction:
                raise CannotFit(f"its material {function.name} changes during the run")


def _system_of(stages: list[Stage], differences: list[Difference]) -> System:
    """Assemble the `System`, or raise `CannotFit` unless it has one stencil and one direction in
    time."""
    targets = [update.target for stage in stages for update in stage.updates]
    if not targets:
        raise CannotFit("no equation steps a TimeFunction by a derivative in space")
    stencils = {difference.stencil for difference in differences}
    if len(stencils) > 1:
        kinds = " and ".join(sorted(f"{x.form} ones of order {x.order}" for x in stencils))
        raise CannotFit(f"its derivatives are of several kinds: {kinds}")
    directions = {bool(time_shift(target) < 0) for target in targets}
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
