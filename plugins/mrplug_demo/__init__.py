"""A demonstration on a phantom, from a scan to a weighted connectome."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
