"""Connectomes from tractograms, and the streamlines of their edges."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
