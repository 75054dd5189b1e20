"""The only place that chooses between the kinds of problem. To add one, name it here."""

from collections.abc import Collection
from importlib import import_module
from typing import Any

from rkfd.exceptions import InputError
from rkfd.problems.protocol import Kind, Posed

AnyKind = Kind[Any, Any]
# By the config key that marks it, the last that is present. Each is imported when it is needed.
MARKS = {"guide": None, "box": "box", "transient": "time"}


def kind_named(name: str) -> AnyKind:
    if name not in MARKS:
        raise ValueError(f"there is no kind of result named {name!r}")
    return import_module(f"rkfd.problems.{name}.kind").KIND


def kind_of_config(keys: Collection[str]) -> AnyKind:
    return kind_named([name for name, mark in MARKS.items() if not mark or mark in keys][-1])


def kind_of_group(group: Any) -> AnyKind:
    """Before format 5, a guide and a scalar box did not name their kind."""
    return kind_named(group.attrs.get("kind", "box" if "sides" in group else "guide"))


def kind_of(value: object) -> AnyKind:
    """Of a problem or a result."""
    for kind in map(kind_named, MARKS):
        if isinstance(value, kind.types):
            return kind
    raise InputError(
        f"expected a result or the name of its file, not {type(value).__name__}. "
        "From a sweep, take one of its `results`."
    )


def as_result_for(problem: Posed, result: Any) -> Any:
    """A result that can be checked on this problem. A guide's grid goes on each side of a box."""
    given, wanted = kind_of(result).name, kind_of(problem).name
    if (given, wanted) == ("guide", "box"):
        return import_module("rkfd.problems.box.check").on_every_side(result, problem)
    if given != wanted:
        raise InputError(
            f"{problem.name}: the result is a {given}'s, and this config a {wanted}'s. Give a "
            "config like the one that it was fitted to."
        )
    return result
