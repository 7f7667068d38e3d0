"""Diffusion and kurtosis tensors: fitting them, and the measures they give."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mrplug_tensor.api import fit_tensor, tensor_metrics

__all__ = ["fit_tensor", "tensor_metrics"]


def __getattr__(name: str) -> Any:
    # Listing commands imports this package, and must not import JAX.
    if name in __all__:
        return getattr(importlib.import_module("mrplug_tensor.api"), name)
    raise AttributeError(name)
