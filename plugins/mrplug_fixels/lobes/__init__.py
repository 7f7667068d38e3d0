"""Splitting FODs into lobes, each of which is one fixel."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
