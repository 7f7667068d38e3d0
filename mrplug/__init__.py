"""MRtrix3's diffusion MRI commands in Python, and the host for plugins that add more.

The names in `__init__.pyi`, with `mrplug.maths` and `mrplug.testing`, are the public API. Each is
imported when first used, so that importing mrplug is quick and leaves JAX alone.
"""

from mrplug.base.lazy import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
