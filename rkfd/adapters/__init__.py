"""Put fitted layers into another package's solver, for the length of a `with` block."""

from rkfd.adapters.deepwave_layer import deepwave
from rkfd.adapters.gprmax_layer import gprmax

__all__ = ["deepwave", "gprmax"]
