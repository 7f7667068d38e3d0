"""The streamlines or the exemplar of each edge, for `connectome2tck`."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
