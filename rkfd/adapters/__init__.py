"""Put fitted layers into another package's solver, for the length of a `with` block."""

from rkfd.adapters.deepwave_adapter import deepwave
from rkfd.adapters.gprmax_adapter import gprmax

__all__ = ["deepwave", "gprmax"]
