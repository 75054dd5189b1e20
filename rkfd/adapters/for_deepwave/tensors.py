"""The values of torch's tensors, read without any effect on the run or on its gradient."""

from importlib import import_module
from typing import Any

from rkfd.arrays import Array


def is_batched(tensor: Any) -> bool:
    """Return whether a tensor has a hidden batch dimension, as it does inside `torch.func.vmap`."""
    return bool(unwrapped(tensor).ndim > tensor.ndim)


def unwrapped(tensor: Any) -> Any:
    """Return a detached plain tensor, without the wrappers that `torch.func`'s transforms add."""
    functorch = import_module("torch._C")._functorch
    while functorch.is_functorch_wrapped_tensor(tensor):
        tensor = functorch.get_unwrapped(tensor)
    with import_module("torch._C")._DisableFuncTorch():
        return tensor.detach()


def as_array(tensor: Any) -> Array:
    with import_module("torch._C")._DisableFuncTorch():
        return unwrapped(tensor).cpu().numpy()
