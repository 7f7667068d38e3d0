"""Spherical harmonics: to and from amplitudes, and their peaks."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mrplug_sh.api import evaluate_sh, find_peaks, fit_sh, sh_basis

__all__ = ["evaluate_sh", "find_peaks", "fit_sh", "sh_basis"]


def __getattr__(name: str) -> Any:
    # Listing commands imports this package, and must not import JAX.
    if name in __all__:
        return getattr(importlib.import_module("mrplug_sh.api"), name)
    raise AttributeError(name)
