"""Testing a gradient table by how well its tensors follow the anatomy."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
