"""Running a filter on one data file, or on all those of a folder."""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mrplug import (
    Context,
    MrplugError,
    read_fixel_data,
    read_fixels,
    write_fixel_data,
    write_fixels,
)
from mrplug_fixels import folders

GROUP_VALUES = 1 << 25


class FilteredFiles:
    """The `fixels` of a filter's input, and the files to read and write. All are checked."""

    def __init__(self, ctx: Context, source: Path, target: Path) -> None:
        self._ctx = ctx
        if os.path.isdir(ctx.locate(source)):
            self.fixels = read_fixels(ctx, source)
            if not (names := folders.data_files(ctx, source, self.fixels)):
                raise MrplugError(f"{source}: this folder has no data file to filter")
            if target.name.endswith(folders.SUFFIXES):
                raise MrplugError(f"{target}: the input is a folder, so the output must be one")
            write_fixels(ctx, target, self.fixels)
            self._pairs = [(source / n, folders.reserve_data(ctx, target, n)) for n in names]
            return
        self.fixels = folders.fixels_beside(ctx, source)
        if folders.has_index(ctx, target.parent):
            write_fixels(ctx, target.parent, self.fixels)
        self._pairs = [(source, folders.reserve_data(ctx, target.parent, target.name))]

    def apply(self, function: Callable[[np.ndarray], np.ndarray], *, single: bool = False) -> None:
        """`function` gets the columns of several files at once. `single` allows one in a file."""
        ctx, fixels = self._ctx, self.fixels
        read, step = folders.read_column if single else read_fixel_data, GROUP_VALUES // len(fixels)
        with ctx.progress("files", len(self._pairs)) as advance:
            for start in range(0, len(self._pairs), step + 1):
                sources, targets = zip(*self._pairs[start : start + step + 1])
                rows = [np.atleast_2d(read(ctx, path, fixels).T) for path in sources]
                results = function(np.concatenate(rows, dtype=np.float32).T)
                cuts = np.cumsum([len(columns) for columns in rows])[:-1]
                for path, values in zip(targets, np.split(results, cuts, axis=1)):
                    write_fixel_data(ctx, path, fixels, values)
                    advance(1)
