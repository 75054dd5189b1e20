"""All that rkfd takes from Devito's private members, so that a new release is checked here.

They are _data, _data_allocated, _dspace, _eval_at, _flatten, _known_arguments, _ppsubs, _subs,
and _size_nodomain, as well as the cache of `memoized_meth`.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

from rkfd.arrays import Array


def is_allocated(function: Any) -> bool:
    """Devito allocates a Function, as zeros, when it is first used."""
    return function._data is not None


def storage(function: Any) -> Array:
    """A Function's values with its halo, as a view whose indices do not wrap round in time."""
    return np.asarray(function._data_allocated)


def halo(function: Any, position: int) -> int:
    """The entries of `storage` before the first node, along one of the Function's dimensions."""
    return int(function._size_nodomain[position].left)


def components(equation: Any) -> list[Any]:
    """The scalar equations of an equation of vectors or tensors."""
    return list(equation._flatten)


def staggered_right_side(equation: Any) -> Any:
    """The right side, with its derivatives and materials placed where the left side lies."""
    return equation.rhs._eval_at(equation.lhs)


def has_substitutions(derivative: Any) -> bool:
    """Whether Devito will change its stencil after evaluating it."""
    return bool(derivative._ppsubs)


def substituted(expression: Any, old: Any, new: Any) -> Any:
    """Unlike `subs`, this leaves alone the derivatives that do not hold `old`."""
    return expression._subs(old, new, postprocess=False)


def argument_names(operator: Any) -> Collection[str]:
    return frozenset(operator._known_arguments)


def read_at_neighbours(operator: Any) -> list[Any]:
    """The Functions that an Operator accesses at several nodes at once."""
    return [
        function
        for function, intervals in operator._dspace.parts.items()
        if any(interval.dim.is_Space and interval.lower != interval.upper for interval in intervals)
    ]


def has_called(owner: Any, method: str) -> bool:
    """Whether an object has called a method that Devito memoizes."""
    return any(
        key[0].__name__ == method for key in vars(owner).get("_memoized_meth__cache_meth", ())
    )
