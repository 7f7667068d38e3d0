"""Images of labels, and the look-up tables that name them."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
