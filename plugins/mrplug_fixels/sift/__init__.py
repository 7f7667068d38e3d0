"""SIFT2: a weight for each streamline, so that their density matches that of the fibres."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
