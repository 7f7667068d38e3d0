"""Opening and writing tractograms of any format."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mrplug.errors import MrplugError, blame
from mrplug.io import tck
from mrplug.io.formats import format_of
from mrplug.io.inputs import open_input
from mrplug.io.tractogram import Tractogram
from mrplug.registry import installed

if TYPE_CHECKING:
    from mrplug.context import Context


def read_tractogram(ctx: Context, path: Path) -> Tractogram:
    if not path.is_dir():
        open_input(path).close()
    ctx.note_input(path)
    tractogram_format = format_of(path, installed().tractogram_formats, "tractogram")
    with blame(path):
        try:
            return replace(tractogram_format.read(ctx, path), name=str(path))
        except ValueError as error:
            raise MrplugError(f"{path}: not a valid tractogram: {error}") from error


def write_tractogram(ctx: Context, tractogram: Tractogram, path: Path) -> None:
    write = format_of(path, installed().tractogram_formats, "tractogram").write
    if write is None:
        raise MrplugError(f"{path}: this format can be read but not written")
    with blame(path):
        try:
            write(ctx, tractogram, Path(ctx.transaction.staged(ctx.locate(path))))
        except ValueError as error:
            raise MrplugError(f"{path}: cannot be written: {error}") from error


def write_subsets(
    ctx: Context, tractogram: Tractogram, subsets: Sequence[tuple[Sequence[str], np.ndarray]]
) -> None:
    direct = []
    for names, indices in subsets:
        files = []
        for name in names:
            if name.lower().endswith(".tck"):
                files.append((name, ctx.transaction.staged(ctx.locate(name))))
            else:
                lines = (tractogram[index] for index in indices)
                subset = Tractogram.from_streamlines(lines, tractogram.entries, tractogram.grid)
                write_tractogram(ctx, subset, Path(name))
        if files:
            direct.append((files, indices))
    tck.write_subsets(ctx, tractogram, direct)
