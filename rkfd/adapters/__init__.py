"""Put fitted layers into another package's solver, for the length of a `with` block."""

from rkfd.adapters.for_deepwave.adapter import deepwave
from rkfd.adapters.for_devito.adapter import devito
from rkfd.adapters.for_devito.operator import devito_layer
from rkfd.adapters.for_gprmax.adapter import gprmax
from rkfd.adapters.for_meep.adapter import meep

__all__ = ["deepwave", "devito", "devito_layer", "gprmax", "meep"]
