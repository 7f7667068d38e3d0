"""The values of an image along streamlines."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
