"""Deformation fields, and the full warps of a symmetric registration."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
