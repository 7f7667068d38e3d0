"""Plugins, the declarations of their commands, and running one of them."""

from mrplug.base.lazy import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
