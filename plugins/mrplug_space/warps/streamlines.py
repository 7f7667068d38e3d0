"""Moving streamlines through a deformation field."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from mrplug import Context, Image, Streamlines, Tractogram
from mrplug_space.resampling.scattered import Sampler

POINTS_AT_ONCE = 1 << 15


def write_moved(
    ctx: Context, tracks: Tractogram, field: Image, path: Path, template: Image | None
) -> None:
    """Points that the field does not cover are left out. Every streamline keeps its place."""
    total = int(tracks.counts.sum())
    sampler = Sampler(ctx, field, "linear", np.float32, total)

    def move(_: np.ndarray, batch: Streamlines) -> tuple[Streamlines, np.ndarray]:
        points = np.empty(batch.points.shape, np.float32)
        for start in range(0, len(points), POINTS_AT_ONCE):
            part = slice(start, start + POINTS_AT_ONCE)
            columns = np.array(batch.points[part].T, float, order="C")
            points[part] = sampler.at_positions(columns, math.nan)
        with np.errstate(all="ignore"):
            lost = ~np.isfinite(points[:, 0] + points[:, 1] + points[:, 2])
        lost[batch.starts + batch.counts] = False
        missing = np.add.reduceat(lost, batch.starts, dtype=np.int64)
        starts = batch.starts - (np.cumsum(missing) - missing)
        kept = points[~lost] if missing.any() else points
        return Streamlines(kept, starts, batch.counts - missing), missing[missing > 0]

    points = lines = 0
    with ctx.create_tractogram(path, tracks.entries, template) as writer:
        for batch, missing in tracks.map(ctx, move):
            writer.extend(batch)
            points, lines = points + int(missing.sum()), lines + len(missing)
    if points:
        ctx.warn(
            f"{points:,} of {total:,} points, in {lines:,} streamlines, lie outside {field.name} "
            "and are left out; the field must be on a grid in the streamlines' own space"
        )
