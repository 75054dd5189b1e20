"""The kinds of exterior. To add one, write its module and name it here."""

from rkfd.config.context import Context
from rkfd.exteriors.base import Exterior
from rkfd.exteriors.curved import Curved
from rkfd.exteriors.elastic import ElasticLayers
from rkfd.exteriors.flat import Flat
from rkfd.exteriors.function import Function
from rkfd.exteriors.periodic import Periodic
from rkfd.exteriors.walled import Walled
from rkfd.media import stack

# The first kind that recognises a config reads it.
_CLASSES: list[type[Exterior]] = [Function, Curved, ElasticLayers, Periodic, Walled, Flat]
KINDS = {kind.NAME: kind for kind in _CLASSES}
KEYS = (*stack.KEYS, *(key for kind in _CLASSES for key in kind.KEYS))


def read_exterior(context: Context) -> tuple[stack.Stack, Exterior]:
    """Return a config's stack of layers, and the exterior that the config describes."""
    layers = stack.read_stack(context)
    candidates = (kind.read(context, layers) for kind in _CLASSES)
    return layers, next(exterior for exterior in candidates if exterior is not None)
