"""From streamlines and nodes to a matrix, for `tck2connectome`."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
