"""All that rkfd takes from Devito's private members, so that a new release is checked here.

They are _data, _data_allocated, _dspace, _eval_at, _flatten, _known_arguments, _ppsubs, _subs,
and _size_nodomain, as well as the cache of `memoized_meth`.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

from rkfd.arrays import Array


def is_allocated(function: Any) -> bool:
    """Return whether a Function has memory yet. Devito allocates it, as zeros, on first use."""
    return function._data is not None


def storage(function: Any) -> Array:
    """Return a Function's values with its halo, as a view whose time index does not wrap round."""
    return np.asarray(function._data_allocated)


def halo(function: Any, position: int) -> int:
    """Return the entries of `storage` before the first node, along the dimension at `position`."""
    return int(function._size_nodomain[position].left)


def components(equation: Any) -> list[Any]:
    """Return the scalar equations of an equation of vectors or tensors."""
    return list(equation._flatten)


def staggered_right_side(equation: Any) -> Any:
    """Return an equation's right side, evaluated at the staggered position of its left side."""
    return equation.rhs._eval_at(equation.lhs)


def has_substitutions(derivative: Any) -> bool:
    """Return whether Devito will make substitutions in a derivative after evaluating it."""
    return bool(derivative._ppsubs)


def substituted(expression: Any, old: Any, new: Any) -> Any:
    """Replace `old` by `new`. Unlike `subs`, this leaves alone the derivatives without `old`."""
    return expression._subs(old, new, postprocess=False)


def argument_names(operator: Any) -> Collection[str]:
    return frozenset(operator._known_arguments)


def read_at_neighbours(operator: Any) -> list[Any]:
    """Return the Functions that an Operator accesses at several nodes at once, as a stencil
    does."""
    return [
        function
        for function, intervals in operator._dspace.parts.items()
        if any(interval.dim.is_Space and interval.lower != interval.upper for interval in intervals)
    ]


def has_called(owner: Any, method: str) -> bool:
    """Return whether `owner` has called the named method, which Devito must memoize."""
    return any(
        key[0].__name__ == method for key in vars(owner).get("_memoized_meth__cache_meth", ())
    )
