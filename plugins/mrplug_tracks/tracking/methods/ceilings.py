"""A bound on the weight of any arc from a voxel, from the largest amplitudes within its reach."""

from __future__ import annotations

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from mrplug import Context, spread_directions
from mrplug_tracks.tracking.kernel.field import Field, padded
from mrplug_tracks.tracking.kernel.vector import KernelData, Vector, take
from mrplug_tracks.tracking.methods.fod import Fod
from mrplug_tracks.tracking.settings import Settings

# Between 4 lmax^2 directions, the sharpest FOD rises by no more than this.
SUMMIT = 1.15
# With fewer trials than this, how tight the bound is decides where streamlines end.
LEAST_TRIALS = 500
VOXELS_AT_ONCE = 1 << 10


class Ceilings(KernelData):
    """Both tables are infinite within a step of a place without data, or outside the brain."""

    weights: Field
    tissues: Field | None

    @classmethod
    def find(cls, ctx: Context, fod: Fod, settings: Settings, power: float) -> Ceilings:
        peaks = np.full(math.prod(fod.field.size.tolist()), np.inf, np.float32)
        if settings.options.trials >= LEAST_TRIALS:
            _find_peaks(ctx, fod, peaks)
        with np.errstate(over="ignore"):
            weights = np.where(np.isfinite(peaks), (SUMMIT * np.maximum(peaks, 0)) ** power, np.inf)
        tissues = None
        if settings.anatomy:
            field = settings.anatomy.field
            outside = np.full(math.prod(field.size.tolist()), np.inf, np.float32)
            (voxels,) = np.nonzero(field.filled[: len(outside)])
            outside[voxels[np.einsum("vt->v", field.rows.take(voxels, axis=0)) > 0.501]] = 0
            tissues = _within_reach(field, outside, settings.step)
        return cls(_within_reach(fod.field, weights, settings.step), tissues)

    def at(self, point: Vector) -> Array:
        tables = filter(None, (self.weights, self.tissues))
        return sum((take(table.rows, table.voxel(point)) for table in tables), jnp.float32(0))


def _find_peaks(ctx: Context, fod: Fod, peaks: np.ndarray) -> None:
    (voxels,) = np.nonzero(fod.field.filled[: len(peaks)])
    along = ((spread_directions(4 * fod.lmax**2) @ fod.axes) ** fod.lmax).astype(np.float32)

    def find(some: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            for start in range(0, len(some), VOXELS_AT_ONCE):
                part = some[start : start + VOXELS_AT_ONCE]
                peaks[part] = (along @ fod.field.rows.take(part, axis=0).T).max(axis=0)

    size = 8 * VOXELS_AT_ONCE
    ctx.each(find, (voxels[k : k + size] for k in range(0, len(voxels), size)))


def _within_reach(field: Field, values: np.ndarray, step: float) -> Field:
    """For each voxel, the largest value that is interpolated within a step of any point in it."""
    grid: Any = values.reshape(field.size[::-1])
    for axis, row in enumerate(field.inverse[::-1]):
        lines = np.moveaxis(grid, axis, 0)
        for _ in range(min(math.ceil(step * np.linalg.norm(row[:3]) + 0.499), len(lines))):
            lines[1:-1] = np.maximum(np.maximum(lines[:-2], lines[2:]), lines[1:-1])
            lines[[0, -1]] = np.inf
    table = padded(len(values), np.float32)
    table[: len(values)] = values
    return Field(table, None, field.inverse, field.size)
