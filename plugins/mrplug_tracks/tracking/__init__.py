"""The tracking engine, its seeds and its methods."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
