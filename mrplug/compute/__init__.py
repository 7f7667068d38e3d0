"""Running kernels: devices, compilation and the block engine."""

from mrplug.base.lazy import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
