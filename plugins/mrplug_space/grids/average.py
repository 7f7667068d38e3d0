"""The grid that lies midway between several, and covers them all."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mrplug import Header, make_header
from mrplug_space.grids.geometry import on_grid
from mrplug_space.linear.algebra import nearest_rotation
from mrplug_space.linear.files import as_transform


def average_grid(
    headers: Sequence[Header],
    transforms: Sequence[ArrayLike] | None = None,
    *,
    padding: float = 0.0,
    finest: bool = False,
) -> Header:
    """A 3D grid with the mean orientation and voxel size of `headers`, around all of them.

    Each of `transforms` takes a position in the common space to one in that header's image, as it
    would to pull the image there. `padding` adds voxels on each side, and `finest` takes the
    smallest voxel size along each axis in place of the mean.
    """
    grids = [header.with_volumes() for header in headers]
    for k, matrix in enumerate(() if transforms is None else transforms):
        affine = np.linalg.solve(as_transform(matrix), grids[k].affine)
        grids[k] = on_grid(grids[k], grids[k].shape, affine)
    grids = [grid.aligned() for grid in grids]
    rotations = [nearest_rotation(grid.affine[:3, :3]) for grid in grids]
    rotation = nearest_rotation(np.mean(rotations, axis=0))
    steps = abs(np.array([rotation.T @ grid.affine[:3, :3] for grid in grids]))
    # As in MRtrix3, the mean is of a voxel's whole extent, which grows as it is turned.
    sizes = steps.diagonal(0, 1, 2).min(axis=0) if finest else steps.sum(axis=1).mean(axis=0)
    axes = rotation * sizes
    corners = np.linalg.solve(axes, np.hstack([_corners(grid) for grid in grids]))
    low, high = corners.min(axis=1) - padding, corners.max(axis=1) + padding
    blank = make_header((1, 1, 1), np.dtype(np.float32), np.eye(4))
    return on_grid(blank, np.floor(high - low + 1.5), np.column_stack([axes, axes @ low]))


def _corners(grid: Header) -> np.ndarray:
    indices = np.array(list(itertools.product(*((0, size - 1) for size in grid.shape), [1])))
    return grid.affine[:3] @ indices.T
