"""Connectomes from tractograms, and the streamlines of their edges."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mrplug_connectome.api import assign_streamlines, connectome_matrix

__all__ = ["assign_streamlines", "connectome_matrix"]


def __getattr__(name: str) -> Any:
    # Listing commands imports this package, and must not import JAX.
    if name in __all__:
        return getattr(importlib.import_module("mrplug_connectome.api"), name)
    raise AttributeError(name)
