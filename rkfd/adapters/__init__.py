"""Put fitted PMLs into another package's solver, for the length of a `with` block.

Each adapter is imported on first use, so that `rkfd run` loads only that of the solver in use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rkfd.adapters.for_deepwave.adapter import deepwave
    from rkfd.adapters.for_devito.adapter import devito
    from rkfd.adapters.for_devito.functions import devito_layer, devito_pml
    from rkfd.adapters.for_gprmax.adapter import gprmax
    from rkfd.adapters.for_meep.adapter import meep

__all__ = ["deepwave", "devito", "devito_layer", "devito_pml", "gprmax", "meep"]

_MODULES = {
    "deepwave": "for_deepwave.adapter",
    "devito": "for_devito.adapter",
    "devito_layer": "for_devito.functions",
    "devito_pml": "for_devito.functions",
    "gprmax": "for_gprmax.adapter",
    "meep": "for_meep.adapter",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
