"""The voxels around each voxel, for kernels that have a radius."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np


def neighbourhoods(
    read: Callable[[range], np.ndarray],
    shape: Sequence[int],
    strides: Sequence[int],
    voxels: np.ndarray,
    radii: Sequence[int],
) -> np.ndarray:
    """The cube around each of `voxels`, which are rising positions in storage, as one column.

    `read` gives the values (volumes, n) of a run of positions. A column is the flattened array
    [i, j, k, volume] along the image's own axes, with NaN beyond the image.
    """
    indices = voxel_indices(voxels, shape, strides)
    order = sorted(range(3), key=lambda axis: abs(strides[axis]))
    steps = np.empty(3, int)
    steps[order] = np.cumprod([1, shape[order[0]], shape[order[1]]])
    steps *= np.sign(strides[:3])
    offsets = np.array(list(itertools.product(*(range(-r, r + 1) for r in radii))))
    rows: list[np.ndarray] = [np.empty(0)] * len(offsets)
    total = int(np.prod(shape[:3]))
    # One read for each plane, since a slab may be much less than a plane.
    for plane in range(-radii[order[2]], radii[order[2]] + 1):
        members = np.flatnonzero(offsets[:, order[2]] == plane)
        shifts = offsets[members] @ steps
        first, last = np.clip([voxels[0] + shifts.min(), voxels[-1] + shifts.max()], 0, total - 1)
        values = read(range(first, last + 1))
        values = values.astype(np.result_type(values, np.float32), copy=False)
        for member, shift in zip(members, shifts):
            moved = indices + offsets[member]
            rows[member] = np.take(values, voxels + shift - first, axis=1, mode="clip")
            rows[member][:, ((moved < 0) | (moved >= shape[:3])).any(axis=1)] = np.nan
    return np.concatenate(rows)


def voxel_indices(voxels: np.ndarray, shape: Sequence[int], strides: Sequence[int]) -> np.ndarray:
    """The image indices (n, 3) of these positions in storage."""
    found, rest = np.empty((len(voxels), 3), int), voxels
    for axis in sorted(range(3), key=lambda axis: abs(strides[axis])):
        rest, position = divmod(rest, shape[axis])
        found[:, axis] = position if strides[axis] > 0 else shape[axis] - 1 - position
    return found
