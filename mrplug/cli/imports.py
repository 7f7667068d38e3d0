"""Cheaper imports for the mrplug program, through Python's own import hooks.

JAX and nibabel are imported as usual and give the same results. What is saved is work that their
imports cause and that a run does not use. Other programs that import mrplug get none of this.
"""

import re
import sys
import threading
from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.metadata import EntryPoints, MetadataPathFinder, PathDistribution
from types import ModuleType
from typing import Any

# Modules whose import has no effect on others, and which can therefore wait until they are used.
DEFERRED = {"filelock", "pygments.formatters", "pygments.lexers", "scipy"}
DEFERRED |= {"jax.debug", "jax.nn", "nibabel.streamlines", "ssl", "urllib.request"}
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

    def find_distributions(self, *context: Any) -> Iterator[PathDistribution]:
        """mrplug goes through all installed packages once and JAX twice; they are read once."""
        found = MetadataPathFinder.find_distributions(*context)
        return (_distribution(each._path) for each in found)  # type: ignore[arg-type]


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


class _Distribution(PathDistribution):
    @cached_property
    def entry_points(self) -> EntryPoints:
        return super().entry_points

    @property
    def metadata(self) -> Any:
        return _Metadata(PathDistribution(self._path))


class _Metadata:
    """Gives the name and the version, which stand at the top, without parsing all that follows."""

    def __init__(self, distribution: PathDistribution) -> None:
        self._distribution = distribution

    @cached_property
    def _whole(self) -> Any:
        return self._distribution.metadata

    def _at_top(self, key: str) -> str | None:
        if key not in ("Name", "Version"):
            return None
        top = (self._distribution.read_text("METADATA") or "").partition("\n\n")[0]
        return found[1] if (found := re.search(rf"(?m)^{key}: (\S+)$", top)) else None

    def get(self, key: str, failobj: Any = None) -> Any:
        return self._at_top(key) or self._whole.get(key, failobj)

    def __getitem__(self, key: str) -> Any:
        return self._at_top(key) or self._whole[key]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole, name)

    def __contains__(self, key: str) -> bool:
        return key in self._whole

    def __iter__(self) -> Iterator[str]:
        return iter(self._whole)

    def __len__(self) -> int:
        return len(self._whole)


_distribution = cache(_Distribution)
