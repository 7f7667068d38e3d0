"""The bias field, from the sum of the tissues."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
