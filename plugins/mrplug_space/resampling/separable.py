"""Regridding along an image's own axes, which is a matrix product along each."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mrplug import Image
from mrplug_space.grids.geometry import Box
from mrplug_space.resampling import taps
from mrplug_space.resampling.oversampling import sample_offsets

BAND = 24  # rows of a matrix that are multiplied at once, by only the columns that they use


def is_separable(to_voxels: np.ndarray, shape: Sequence[int]) -> bool:
    """Whether a step along an axis of the new grid is one along the same axis of the old."""
    across = abs(to_voxels[:3, :3]) * (1 - np.eye(3))
    return bool((across @ shape[:3]).max() < 5e-6)


class AxisTaps:
    """For each new index along an axis, the old `indices` (n, taps) and their `weights`."""

    def __init__(self, voxels: np.ndarray, size: int, interp: str) -> None:
        edge, inside = taps.margin(interp), taps.is_inside(voxels, size)
        first, offsets = taps.first_tap(voxels.clip(-0.499999999, size - 0.500000002), interp)
        origins = np.pad(np.arange(size), edge, taps.edge_mode(interp))  # type: ignore[call-overload]
        indices = origins[first.astype(int)[..., None] + np.arange(taps.TAPS[interp])]
        shares = np.stack(taps.weights(offsets, interp), axis=-1) * inside[..., None]
        self.indices = indices.reshape(len(voxels), -1)
        self.weights = shares.reshape(len(voxels), -1) / voxels.shape[1]
        self.inside = inside

    def reach(self, part: slice) -> slice:
        return slice(int(self.indices[part].min()), int(self.indices[part].max()) + 1)

    def multiply(self, values: np.ndarray, axis: int, part: slice) -> np.ndarray:
        """The new indices in `part`, from finite `values` that hold its reach."""
        before, after = values.shape[:axis], values.shape[axis + 1 :]
        stack = values.reshape(math.prod(before), -1, math.prod(after))
        count, origin = part.stop - part.start, self.reach(part).start
        result = np.empty((len(stack), count, stack.shape[2]), values.dtype)
        band = BAND if stack.shape[2] > 1 else 16 * BAND
        for start in range(0, count, band):
            rows = slice(part.start + start, min(part.start + start + band, part.stop))
            reach = self.reach(rows)
            matrix = np.zeros((rows.stop - rows.start, reach.stop - reach.start))
            places = np.arange(len(matrix))[:, None], self.indices[rows] - reach.start
            np.add.at(matrix, places, self.weights[rows])
            matrix = matrix.astype(values.dtype)
            old = stack[:, reach.start - origin : reach.stop - origin]
            new = result[:, start : start + band]
            if stack.shape[2] > 1:
                np.matmul(matrix, old, out=new)
            else:
                np.matmul(old[..., 0], matrix.T, out=new[..., 0])
        return result.reshape(*before, count, *after)

    def gather(self, values: np.ndarray, axis: int, part: slice) -> np.ndarray:
        """As `multiply`, but tap by tap, so that a NaN spreads no further than the taps."""
        indices = self.indices[part] - self.reach(part).start
        if indices.shape[1] == 1:
            return values.take(indices[:, 0], axis)
        shares = self.weights[part].astype(values.dtype)
        spread = (-1, *[1] * (values.ndim - 1 - axis))
        terms = (values.take(i, axis) * w.reshape(spread) for i, w in zip(indices.T, shares.T))
        return sum(terms, next(terms))


class Regridder:
    """Gives any box of the new grid, reading only the part of the image that it needs."""

    def __init__(
        self,
        image: Image,
        to_voxels: np.ndarray,
        shape: Sequence[int],
        interp: str,
        samples: Sequence[int],
        dtype: np.dtype,
    ) -> None:
        self._image, self._dtype, self._axes = image, dtype, []
        for k, count in enumerate(samples):
            places = np.arange(shape[k])[:, None] + sample_offsets(count)
            voxels = to_voxels[k, k] * places + to_voxels[k, 3]
            self._axes.append(AxisTaps(voxels, image.shape[k], interp))

    def values(self, box: Box, fill: float, strict: bool) -> np.ndarray:
        reaches = [axis.reach(part) for axis, part in zip(self._axes, box)]
        values = self._image[(*reaches, *box[3:])]
        # The work is done in the order of storage, which the output usually shares.
        strides = self._image.header.strides
        order = sorted(range(values.ndim), key=lambda k: -abs((*strides, 99)[k]))
        values = np.ascontiguousarray(values.transpose(order), self._dtype)
        plain = all(axis.indices.shape[1] > 1 for axis in self._axes) and np.isfinite(values).all()
        growth = [(p.stop - p.start) / (r.stop - r.start) for p, r in zip(box, reaches)]
        for k in sorted(range(3), key=lambda k: (round(growth[k], 1), -order.index(k))):
            method = self._axes[k].multiply if plain else self._axes[k].gather
            values = method(values, order.index(k), box[k])
        values = values.transpose(np.argsort(order))
        for k, axis in enumerate(self._axes):
            inside = axis.inside[box[k]]
            np.moveaxis(values, k, 0)[~(inside.all(axis=1) if strict else inside.any(axis=1))] = (
                fill
            )
        return values
