"""Put fitted layers into another package's solver, for the length of a `with` block."""

from rkfd.adapters.deepwave_adapter import deepwave
from rkfd.adapters.devito_adapter import devito
from rkfd.adapters.devito_operator import devito_layer
from rkfd.adapters.gprmax_adapter import gprmax
from rkfd.adapters.meep_adapter import meep

__all__ = ["deepwave", "devito", "devito_layer", "gprmax", "meep"]
