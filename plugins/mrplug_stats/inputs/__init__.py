"""The text files that describe a study: subjects, design, contrasts and blocks."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
