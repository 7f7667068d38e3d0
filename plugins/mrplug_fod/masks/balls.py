"""Morphology and smoothing by distance, for voxels of any size and shape."""

import numpy as np


def grow(mask: np.ndarray, radius: float, spacing: np.ndarray) -> np.ndarray:
    """The voxels within `radius` of the mask. Unlike a full distance map, this looks no further."""
    # Squared distances are counted in hundredths of the radius's, so that they fit in a byte.
    squares = np.where(mask, np.uint8(0), np.uint8(101))
    for axis, step in enumerate(spacing):
        source = np.moveaxis(squares, axis, 0)
        nearest = source.copy("K")
        for shift in range(1, min(int(radius / step), len(source) - 1) + 1):
            further = source + np.uint8(round(100 * (shift * step / radius) ** 2))
            np.minimum(nearest[shift:], further[:-shift], out=nearest[shift:])
            np.minimum(nearest[:-shift], further[shift:], out=nearest[:-shift])
        squares = np.moveaxis(nearest, 0, axis)
    return squares <= 100


def shrink(mask: np.ndarray, radius: float, spacing: np.ndarray) -> np.ndarray:
    """The voxels with only the mask within `radius`. The image's edge takes nothing away."""
    return ~grow(~mask, radius, spacing)


def smooth(values: np.ndarray, sigma: float, spacing: np.ndarray) -> np.ndarray:
    """A Gaussian filter that takes all outside the image as zero."""
    result = values.astype(np.float32)
    for size, step in zip(values.shape, spacing):
        offsets = np.subtract.outer(np.arange(size), np.arange(size)) * (step / sigma)
        weights = np.where(abs(offsets) < 6, np.exp(-(offsets**2) / 2), 0)
        # Each product takes the first axis and puts it last.
        result = np.tensordot(result, (weights / weights.sum(axis=0).max()).astype("f4"), (0, 0))
    return result
