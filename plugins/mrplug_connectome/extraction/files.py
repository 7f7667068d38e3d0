"""The files that connectome2tck writes."""

import os
from dataclasses import dataclass, field

import numpy as np

from mrplug import Context, Image, MrplugError, Tractogram
from mrplug_connectome.extraction.selection import MAX_FILES, Group

MANY_FILES = 10_000
WEIGHTS_AT_ONCE = 1 << 16


@dataclass
class TrackFiles:
    ctx: Context
    prefix: str
    weights_prefix: str | None
    single: bool
    skip_empty: bool
    template: Image | None = None
    _groups: list[Group] = field(default_factory=list)

    def __post_init__(self) -> None:
        """What is known of the names before the inputs are read is checked before that."""
        for prefix in filter(None, (self.prefix, self.weights_prefix)):
            if not os.path.isdir(folder := os.path.dirname(prefix) or "."):
                raise MrplugError(f"{prefix}: the folder {folder} does not exist; create it first")
        if self.single:
            self._reserve("")

    def claim(self, groups: list[Group]) -> None:
        self._groups = [group for group in groups if len(group[1]) or not self.skip_empty]
        count = sum(len(names) for names, _ in self._groups) * (1 + bool(self.weights_prefix))
        hint = "-nodes, -exclusive, -files" + " or -skip_empty" * (not self.skip_empty)
        if count > 2 * MAX_FILES:
            raise MrplugError(f"this would make {count:,} files; make fewer with {hint}")
        if count > MANY_FILES:
            self.ctx.say(f"about to make {count:,} files; {hint} would make fewer")
        if not count:
            self.ctx.warn("nothing is selected, so no file is written")
        for names, _ in () if self.single else self._groups:
            for name in names:
                self._reserve(name)

    def write(self, tracks: Tractogram, weights: np.ndarray) -> None:
        subsets = [(list(map(self._tracks, names)), indices) for names, indices in self._groups]
        self.ctx.write_subsets(tracks, subsets, self.template)
        for names, indices in self._groups if self.weights_prefix else ():
            for name in names:
                with self.ctx.create(self._weights(name)) as file:
                    for start in range(0, len(indices), WEIGHTS_AT_ONCE):
                        some = weights[indices[start : start + WEIGHTS_AT_ONCE]].tolist()
                        file.write(b"%.15g\n" * len(some) % tuple(some))

    def _reserve(self, name: str) -> None:
        self.ctx.reserve(self._tracks(name))
        if self.weights_prefix:
            self.ctx.reserve(self._weights(name))

    def _tracks(self, name: str) -> str:
        complete = self.single and self.ctx.is_tractogram(self.prefix)
        return self.prefix if complete else f"{self.prefix}{name}.tck"

    def _weights(self, name: str) -> str:
        return f"{self.weights_prefix}{name}.csv"
