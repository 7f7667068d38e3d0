"""Installed packages, read once: mrplug goes through all of them, and JAX does so twice more."""

import os
import re
from collections.abc import Iterator
from functools import cache, cached_property
from importlib.metadata import DistributionFinder, EntryPoints, MetadataPathFinder, PathDistribution
from typing import Any


def find(context: DistributionFinder.Context) -> Iterator[PathDistribution]:
    # A place that does not exist would be tried as a zip file, for which zipfile is imported.
    places = [place for place in context.path if os.path.exists(place or ".")]
    found = MetadataPathFinder.find_distributions(type(context)(name=context.name, path=places))
    return (_distribution(each._path) for each in found)  # type: ignore[arg-type]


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
