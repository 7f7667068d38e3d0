"""A grid with other voxels over the same field of view."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mrplug import Header, MrplugError
from mrplug_space.grids.geometry import on_grid


def resized(
    grid: Header,
    size: Sequence[int] | None,
    voxel: Sequence[float] | None,
    scale: Sequence[float] | None,
) -> Header:
    """With this many voxels, voxels of this size, or this many times as many; about one centre."""
    shape, spacing = np.array(grid.shape[:3]), np.array(grid.spacing[:3])
    extent = shape * spacing
    if size:
        new = extent / _for_each_axis("-size", size)
    elif scale:
        new = extent / np.ceil(shape * _for_each_axis("-scale", scale))
    elif voxel:
        new = _for_each_axis("-voxel", voxel)
    else:
        return grid
    counts = np.floor(extent / new + 0.4999)  # half a voxel more is left out
    axes = grid.transform[:, :3]
    origin = grid.transform[:, 3] + axes @ ((shape - 1) * spacing - (counts - 1) * new) / 2
    checked = on_grid(grid.with_volumes(), counts, np.column_stack([axes * new, origin]))
    return replace(checked, spacing=tuple(new.tolist()), transform=np.column_stack([axes, origin]))


def _for_each_axis(option: str, numbers: Sequence[float]) -> np.ndarray:
    if len(numbers) not in (1, 3) or not all(0 < number < np.inf for number in numbers):
        raise MrplugError(f"{option} takes one positive number, or three with commas between them")
    return np.broadcast_to(np.array(numbers, float), 3)
