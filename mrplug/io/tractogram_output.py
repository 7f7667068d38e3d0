"""Writing tractograms of any format."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mrplug.base.errors import MrplugError, blame
from mrplug.io.files import Files
from mrplug.io.format_spec import format_of
from mrplug.io.formats import tck
from mrplug.io.tractogram import Tractogram


def write_tractogram(files: Files, tractogram: Tractogram, path: Path) -> None:
    write = format_of(path, files.tractogram_formats, "tractogram").write
    if write is None:
        raise MrplugError(f"{path}: this format can be read but not written")
    with blame(path):
        try:
            write(files.client, tractogram, Path(files.staged(path)))
        except ValueError as error:
            raise MrplugError(f"{path}: cannot be written: {error}") from error


def write_subsets(
    files: Files, tractogram: Tractogram, subsets: Sequence[tuple[Sequence[str], np.ndarray]]
) -> None:
    direct = []
    for names, indices in subsets:
        places = []
        for name in names:
            if name.lower().endswith(".tck"):
                places.append((name, files.staged(name)))
            else:
                lines = (tractogram[index] for index in indices)
                subset = Tractogram.from_streamlines(lines, tractogram.entries, tractogram.grid)
                write_tractogram(files, subset, Path(name))
        if places:
            direct.append((places, indices))
    tck.write_subsets(files, tractogram, direct)
