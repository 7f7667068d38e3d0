"""Cheaper imports for the mrplug program, through Python's own import hooks.

JAX and nibabel are imported as usual and give the same results. What is saved is work that their
imports cause and that a run does not use. Other programs that import mrplug get none of this.
"""

import sys
import threading
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

from mrplug import cli

# Modules whose import has no effect on others, and which can therefore wait until they are used.
# That saves about 45 ms of the 520 that tensor2metric takes on a small NIfTI file.
DEFERRED = {"filelock", "pygments.formatters", "pygments.lexers", "scipy"}
DEFERRED |= {"jax.debug", "jax.nn", "nibabel.streamlines", "urllib.request"}
DEFERRED |= {"jaxlib.mosaic.python.mosaic_gpu", "jaxlib.mosaic.python.tpu"}


def economise() -> None:
    sys.meta_path[:] = [_Finder() if finder is PathFinder else finder for finder in sys.meta_path]


class _Finder:
    invalidate_caches = staticmethod(PathFinder.invalidate_caches)

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target)
        if name in DEFERRED and spec and spec.origin and type(spec.loader) is SourceFileLoader:
            spec.loader = _Deferring(name, spec.origin)
        return spec

    def find_distributions(self, context: Any) -> Iterator[Any]:
        return cli.distributions.find(context)


class _Deferring(SourceFileLoader):
    """Runs a module at its first use. With importlib's LazyLoader, an `import` counts as a use."""

    def exec_module(self, module: ModuleType) -> None:
        run, names, lock = super().exec_module, vars(module), threading.RLock()
        # Importing a part of a package asks for its path, and so runs the package first.
        hidden = {"__path__": names.pop("__path__")} if "__path__" in names else {}
        waiting = True

        def first_use(name: str) -> Any:
            nonlocal waiting
            with lock:
                if waiting:
                    waiting = False
                    names.update(hidden)
                    try:
                        run(module)
                    except BaseException:
                        waiting = True
                        raise
            own = names["__getattr__"]
            if name in names:
                return names[name]
            if own is first_use:
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            return own(name)

        names["__getattr__"] = first_use
