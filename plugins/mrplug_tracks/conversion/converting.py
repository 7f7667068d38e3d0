"""Copying streamlines between formats and coordinates, and series of text files."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from mrplug import Context, Header, Image, MrplugError, Streamlines, Tractogram
from mrplug_tracks.conversion.vtk import point_text
from mrplug_tracks.geometry.spacing import bare

# A pair of brackets in a name stands for a streamline's number, and may hold a range of them.
NUMBER = re.compile(r"\[(?:(\d+):(\d+))?\]")
DIGITS = 7


def is_series(path: Path) -> bool:
    return path.suffix.lower() == ".txt"


def coordinate_change(option: str, header: Header) -> np.ndarray:
    """The 3 x 4 matrix for an option such as "scanner2voxel"."""
    matrix = header.affine if "voxel" in option else np.vstack([header.transform, [0, 0, 0, 1]])
    return (np.linalg.inv(matrix) if option.startswith("scanner") else matrix)[:3]


def convert(
    ctx: Context, source: Path, target: Path, matrix: np.ndarray | None, template: Image | None
) -> None:
    tracks = _read_series(ctx, source) if is_series(source) else ctx.open_tractogram(source)

    def moved(_: np.ndarray, batch: Streamlines) -> Streamlines:
        if matrix is None:
            return batch
        points = np.einsum("ij,pj->pi", matrix[:, :3], batch.points) + matrix[:, 3]
        return replace(batch, points=points.astype(np.float32))

    if is_series(target):
        _write_series(ctx, tracks, tracks.map(ctx, moved), target)
        return
    with ctx.create_tractogram(target, tracks.entries, template) as out:
        out.take_from(tracks)
        for batch in tracks.map(ctx, moved):
            out.extend(batch)


def _pattern(path: Path) -> tuple[str, range | None, str]:
    parts = NUMBER.split(path.name)
    if len(parts) != 4:
        raise MrplugError(
            f"{path}: each streamline has a text file of its own, so the name needs one pair of "
            "brackets for its number, as in 'line-[].txt'"
        )
    return parts[0], range(int(parts[1]), int(parts[2]) + 1) if parts[1] else None, parts[3]


def _read_series(ctx: Context, path: Path) -> Tractogram:
    """A name without brackets is one streamline."""
    paths = [path]
    if NUMBER.search(path.name):
        before, wanted, after = _pattern(path)
        pattern = re.compile(f"{re.escape(before)}([0-9]+){re.escape(after)}")
        names = os.listdir(path.parent) if path.parent.is_dir() else []
        found = sorted((int(m[1]), m[0]) for m in map(pattern.fullmatch, names) if m)
        paths = [path.with_name(name) for k, name in found if wanted is None or k in wanted]
        if not paths or (wanted is not None and len(paths) != len(wanted)):
            raise MrplugError(f"{path}: there are {len(paths)} files with such a name")

    def points(file: Path) -> np.ndarray:
        if not ctx.read_text(file).strip():
            return np.zeros((0, 3))
        rows = ctx.read_numbers(file)
        rows.refuse(~(abs(rows.values) < 1e30), "is not a usable coordinate")
        return rows.table(3)

    return replace(Tractogram.from_streamlines(map(points, paths)), name=str(path))


def _write_series(
    ctx: Context, tracks: Tractogram, batches: Iterator[Streamlines], path: Path
) -> None:
    before, wanted, after = _pattern(path)
    if wanted is not None and len(wanted) != len(tracks):
        raise MrplugError(f"{path}: {len(wanted)} names for {len(tracks)} streamlines")
    if tracks.unread:
        ctx.warn(f"{tracks.name}: the text files lack its {', '.join(tracks.unread)}")
    digits = DIGITS if wanted is None else len(str(wanted.stop - 1))
    numbers = iter(wanted or range(len(tracks)))
    for points, counts in map(bare, batches):
        for line in np.split(points, np.cumsum(counts)[:-1]):
            with ctx.create(path.with_name(f"{before}{next(numbers):0{digits}}{after}")) as file:
                file.write(point_text(line))
