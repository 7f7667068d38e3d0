"""Formats of other programs, and coordinates other than the scanner's."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
