"""The only place that chooses between the kinds of problem. To add one, name it here."""

from collections.abc import Collection
from importlib import import_module
from typing import Any

from rkfd.exceptions import InputError
from rkfd.problems.protocol import CheckedConfig, Kind

AnyKind = Kind[Any, Any]
# The name of each kind, and the top-level config key that marks a config as being of that kind.
MARKER_KEYS = {"guide": None, "box": "box", "transient": "time"}
# How a message refers to each kind.
DESCRIPTIONS = {"guide": "a waveguide", "box": "a box", "transient": "a box in the time domain"}


def kind_named(name: str) -> AnyKind:
    """Import and return the `Kind` called `name`: "guide", "box" or "transient"."""
    if name not in MARKER_KEYS:
        raise ValueError(f"there is no kind of result named {name!r}")
    return import_module(f"rkfd.problems.{name}.kind").KIND


def kind_of_config(keys: Collection[str]) -> AnyKind:
    """Return the `Kind` of a config that has these top-level keys.

    `time` makes it a time-domain box, `box` alone a frequency-domain box, and neither a waveguide.
    """
    return kind_named([name for name, mark in MARKER_KEYS.items() if not mark or mark in keys][-1])


def kind_of_group(group: Any) -> AnyKind:
    """Return the `Kind` of the result in an HDF5 group.

    Before format 5, a waveguide and a scalar box did not name their kind. Only the box has `sides`.
    """
    return kind_named(group.attrs.get("kind", "box" if "sides" in group else "guide"))


def kind_of(value: object) -> AnyKind:
    """Return the `Kind` of a problem or a result, or raise `InputError` for anything else."""
    for kind in map(kind_named, MARKER_KEYS):
        if isinstance(value, kind.types):
            return kind
    raise InputError(
        f"expected a result or the name of its file, not {type(value).__name__}. "
        "From a sweep, take one of its `results`."
    )


def as_result_for(problem: CheckedConfig, result: Any) -> Any:
    """Return `result` in the form in which it can be checked on `problem`.

    A result of the same kind is unchanged, and a waveguide's grid is put on every open side of a
    frequency-domain box. Any other pair raises `InputError`.
    """
    given, wanted = kind_of(result).name, kind_of(problem).name
    if (given, wanted) == ("guide", "box"):
        return import_module("rkfd.problems.box.check").on_every_side(result, problem)
    if given != wanted:
        raise InputError(
            f"{problem.name}: the result is for {DESCRIPTIONS[given]}, and this config is for "
            f"{DESCRIPTIONS[wanted]}. Give a config like the one that it was fitted to."
        )
    return result
