"""Streamlines: tracking, weighting, sampling and editing."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
