"""Images, tractograms and numeric text: their models, their formats, and safe outputs."""

from mrplug.base.lazy import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
