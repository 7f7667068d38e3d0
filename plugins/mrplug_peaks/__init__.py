"""Fibre directions: formats, reference axes and validity."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mrplug_peaks.api import convert_peaks, peak_amplitudes, validate_peaks

__all__ = ["convert_peaks", "peak_amplitudes", "validate_peaks"]


def __getattr__(name: str) -> Any:
    # Listing commands imports this package, and must not import JAX.
    if name in __all__:
        return getattr(importlib.import_module("mrplug_peaks.api"), name)
    raise AttributeError(name)
