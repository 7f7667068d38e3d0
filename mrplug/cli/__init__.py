"""The `mrplug` program: signals and exit status, the host's own commands, shims and exec."""

from mrplug.base.lazy import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
