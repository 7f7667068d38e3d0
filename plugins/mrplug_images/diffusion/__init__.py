"""Simple measures of scans and of their directions."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
