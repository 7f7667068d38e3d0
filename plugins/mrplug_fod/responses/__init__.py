"""Response functions: choosing voxels, fitting them, and averaging over a group."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
