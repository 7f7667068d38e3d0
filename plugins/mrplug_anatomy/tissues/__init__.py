"""Five-tissue-type (5TT) images: making, checking and showing them."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
