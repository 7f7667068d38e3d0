"""Diffusion and kurtosis tensors: fitting them, and the measures they give."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
