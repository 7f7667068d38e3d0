"""Spherical deconvolution: its models, its two solvers, and the files of `dwi2fod`."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
