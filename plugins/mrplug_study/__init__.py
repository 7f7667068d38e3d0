"""Recipes for `mrplug batch`, and the measures and pictures of its page."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
