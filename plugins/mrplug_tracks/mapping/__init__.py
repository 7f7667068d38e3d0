"""Images from streamlines: track density, and track-weighted images."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
