"""The kinds of exterior. To add one, write its module and name it here."""

from importlib import import_module

from rkfd.exteriors import stack
from rkfd.exteriors.base import Exterior
from rkfd.formats.context import Context

# The first kind that recognises a config reads it.
_NAMES = (
    "function.Function",
    "curved.Curved",
    "elastic.Elastic",
    "periodic.Periodic",
    "walled.Walled",
    "flat.Flat",
)
_CLASSES: list[type[Exterior]] = [
    getattr(import_module(f"rkfd.exteriors.{module}"), name)
    for module, name in (entry.split(".") for entry in _NAMES)
]
KINDS = {kind.NAME: kind for kind in _CLASSES}
KEYS = (*stack.KEYS, *(key for kind in _CLASSES for key in kind.KEYS))


def read_exterior(context: Context) -> tuple[stack.Stack, Exterior]:
    listed = stack.read_stack(context)
    return listed, next(found for kind in _CLASSES if (found := kind.read(context, listed)))
