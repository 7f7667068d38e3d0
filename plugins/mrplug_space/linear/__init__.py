"""Linear transforms, as 4 x 4 matrices in scanner millimetres."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
