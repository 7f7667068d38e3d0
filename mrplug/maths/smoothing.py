"""Gaussian smoothing, an axis at a time, as products with small pieces of a banded matrix."""

import math

import numpy as np
from numpy.typing import ArrayLike

TILE = 16  # places along an axis that one matrix product computes


def smoothing_radii(sigma: ArrayLike, extent: ArrayLike | None = None) -> list[int]:
    """How many voxels to either side `smooth` reaches along each of the three axes."""
    sigmas = np.broadcast_to(np.asarray(sigma, float), 3)
    radii = np.ceil(2 * sigmas) if extent is None else np.asarray(extent) // 2
    return [int(min(radius, 2**31)) for radius in np.where(sigmas > 0, radii, 0)]


def smooth(values: ArrayLike, sigma: ArrayLike, extent: ArrayLike | None = None) -> np.ndarray:
    """An image (X, Y, Z, ...) smoothed by a Gaussian of standard deviation `sigma`, in voxels.

    `sigma` and the kernel's odd width `extent` are one number or three. By default the kernel ends
    at two standard deviations. Its weights are shared among the finite values inside the image,
    so that borders do not darken and NaN does not spread. float64 stays; all else gives float32.
    """
    array = np.asarray(values)
    # The kernel is symmetric, so the work can follow the order in memory, whatever that is.
    order = np.argsort([-abs(step) for step in array.strides], kind="stable").tolist()
    flips = tuple(slice(None, None, -1 if step < 0 else 1) for step in array.strides)
    dtype = np.float64 if array.dtype == np.float64 else np.float32
    stored: np.ndarray = np.ascontiguousarray(array[flips].transpose(order), dtype)
    sigmas = np.broadcast_to(np.asarray(sigma, float), 3)
    with np.errstate(all="ignore"):
        gaps = not np.isfinite(stored).all()
        for axis, radius in enumerate(smoothing_radii(sigma, extent)[: array.ndim]):
            radius, place = min(radius, array.shape[axis] - 1), order.index(axis)
            if radius < 1:
                continue
            kernel = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigmas[axis]) ** 2)
            if gaps:
                finite = np.isfinite(stored)
                stored = _along(np.where(finite, stored, 0), place, kernel)
                stored /= _along(finite.astype(dtype), place, kernel)
            else:
                stored = _along(stored, place, kernel)
    return stored.transpose(np.argsort(order))[flips]


def _along(array: np.ndarray, axis: int, kernel: np.ndarray) -> np.ndarray:
    """The weighted mean along one axis of a C-ordered array."""
    size, radius = array.shape[axis], len(kernel) // 2
    lines = array.reshape(math.prod(array.shape[:axis]), size, -1)
    result = np.empty_like(lines)
    band = np.zeros((TILE, TILE + 2 * radius))
    for place, row in enumerate(band):
        row[place : place + len(kernel)] = kernel
    for start in range(0, size, TILE):
        stop = min(start + TILE, size)
        low, high = max(start - radius, 0), min(stop + radius, size)
        weights = band[: stop - start, low - start + radius : high - start + radius]
        weights = (weights / weights.sum(axis=1, keepdims=True)).astype(array.dtype)
        if lines.shape[2] > 1:
            np.matmul(weights, lines[:, low:high], out=result[:, start:stop])
        else:
            np.matmul(lines[:, low:high, 0], weights.T.copy(), out=result[:, start:stop, 0])
    return result.reshape(array.shape)
