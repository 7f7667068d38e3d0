"""Which voxels each streamline of a batch visits."""

from typing import NamedTuple

import numpy as np

from mrplug import Header, Streamlines
from mrplug_tracks.geometry.curves import (
    columns_of,
    control_points,
    norms,
    owners_of,
    subdivided,
    unit_tangents,
    upsampled,
)

ROW_BITS = 32


class VoxelVisits(NamedTuple):
    """An item for each point or stretch of a streamline in a voxel, in the streamlines' order.

    `rows` says where it lies among the batch's rows, `tangents` are (3, n), and `lengths` are mm.
    """

    owners: np.ndarray
    voxels: np.ndarray
    rows: np.ndarray | None = None
    tangents: np.ndarray | None = None
    lengths: np.ndarray | None = None


class Voxeliser:
    """Voxels are numbered with the last axis fastest. Any thread may use it."""

    def __init__(self, grid: Header, ratio: int) -> None:
        self._grid, self._ratio = grid, ratio
        self._inverse = np.linalg.inv(grid.affine)[:3].astype(np.float32)

    def distinct(self, batch: Streamlines) -> VoxelVisits:
        """Each pair of a streamline and a voxel once, in the order of the voxels."""
        voxels = self._locate(subdivided(control_points(batch), self._ratio))
        new = voxels >= 0
        new[1:] &= voxels[1:] != voxels[:-1]
        new[0, 1:] &= voxels[0, 1:] != voxels[-1, :-1]
        pairs = np.empty((*voxels.shape, 2), "<i4")
        pairs[..., 0], pairs[..., 1] = owners_of(batch), voxels
        keys = np.sort(pairs.view("<i8").ravel().take(np.flatnonzero(new)))
        keys = keys.take(np.flatnonzero(np.diff(keys, prepend=-1)))
        return VoxelVisits(keys & (1 << ROW_BITS) - 1, keys >> ROW_BITS)

    def points(self, batch: Streamlines, *, directed: bool) -> VoxelVisits:
        fine = upsampled(batch, self._ratio)
        points = columns_of(fine)
        voxels, tangents = self._locate(points), None
        if directed:
            tangents = unit_tangents(points, fine.starts, fine.counts)
            voxels[np.isnan(tangents[0])] = -1
        (kept,) = np.nonzero(voxels >= 0)
        tangents = None if tangents is None else tangents.take(kept, axis=1)
        return VoxelVisits(owners_of(fine)[kept], voxels[kept], kept / self._ratio, tangents)

    def ends(self, batch: Streamlines, *, directed: bool) -> VoxelVisits:
        (lines,) = np.nonzero(batch.counts > directed)
        firsts = batch.starts[lines]
        rows = np.column_stack([firsts, firsts + batch.counts[lines] - 1]).ravel()
        points = batch.points[rows].T.astype(np.float32)
        voxels, tangents = self._locate(points), None
        if directed:
            tangents = unit_vectors(points - batch.points[rows + np.tile([1, -1], len(lines))].T)
            voxels[np.isnan(tangents[0])] = -1
        (kept,) = np.nonzero(voxels >= 0)
        tangents = None if tangents is None else tangents[:, kept]
        return VoxelVisits(lines[kept // 2], voxels[kept], rows[kept], tangents)

    def _locate(self, points: np.ndarray) -> np.ndarray:
        """-1 outside the grid. Unlike `nearest_voxel`, it spares the products with zero."""
        voxels, inside = np.zeros(points.shape[1:], np.int32), np.ones(points.shape[1:], bool)
        for row, size in zip(self._inverse, self._grid.shape):
            first, *others = np.flatnonzero(row[:3])
            place = points[first] * row[first]
            for axis in others:
                place += points[axis] * row[axis]
            place += row[3]
            place += 0.5
            inside &= place > 0
            inside &= place < size
            voxels *= size
            with np.errstate(invalid="ignore"):
                voxels += place.astype(np.int32)
        voxels |= inside.view(np.int8) - 1
        return voxels


def grouped(bins: np.ndarray, owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For items in the order of their owners: the group of each, and the first of each group.

    A group is what one streamline has in one bin.
    """
    keys = np.sort(bins.astype(np.int64) << ROW_BITS | np.arange(len(bins)))
    order = keys & (1 << ROW_BITS) - 1
    new = np.diff(keys - order + owners[order], prepend=-1) != 0
    groups = np.empty(len(bins), np.intp)
    groups[order] = np.cumsum(new) - 1
    return groups, order[new]


def unit_vectors(vectors: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", divide="ignore"):
        return vectors / norms(vectors)
