"""Registration. The public names are those in `__init__.pyi`."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
