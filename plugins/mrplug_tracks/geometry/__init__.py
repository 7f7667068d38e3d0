"""Lengths, splines and new points along streamlines. None of it needs JAX."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
