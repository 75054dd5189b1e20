"""The values of torch's tensors, read without any effect on the run or on its gradient."""

from importlib import import_module
from typing import Any

from rkfd.arrays import Array


def is_batched(tensor: Any) -> bool:
    """Whether it stands for many, inside `torch.func.vmap`."""
    return bool(unwrapped(tensor).ndim > tensor.ndim)


def unwrapped(tensor: Any) -> Any:
    """A plain tensor, also inside the transforms of `torch.func`."""
    functorch = import_module("torch._C")._functorch
    while functorch.is_functorch_wrapped_tensor(tensor):
        tensor = functorch.get_unwrapped(tensor)
    with import_module("torch._C")._DisableFuncTorch():
        return tensor.detach()


def as_array(tensor: Any) -> Array:
    with import_module("torch._C")._DisableFuncTorch():
        return unwrapped(tensor).cpu().numpy()
