"""Directions drawn in each voxel of a plane: sticks for vectors, and lobes for FODs.

`frame` has as its columns the directions, in scanner space, that run across, up and through the
plane, and `size` is a voxel's width and height. Colours follow the scanner's axes.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from mrplug import maths

ANGLES, TILTS, PIXELS = 60, 15, 28


def draw_sticks(
    axes: Axes, peaks: np.ndarray, frame: np.ndarray, size: np.ndarray, corner: np.ndarray
) -> None:
    """`peaks` (across, up, slots, 3) fill a voxel at length one; the first lies at `corner`."""
    *voxel, _ = where = np.nonzero(peaks.any(axis=-1))
    lengths = np.linalg.norm(peaks[where], axis=-1, keepdims=True)
    units = peaks[where] / lengths
    half = units @ frame[:, :2] * np.minimum(lengths, 1) * size.min() * 0.55
    middles = corner + (np.column_stack(voxel) + 0.5) * size
    width = np.clip(60 / max(peaks.shape[:2]), 0.5, 2)
    lines = list(np.stack([middles - half, middles + half], axis=1))
    axes.add_collection(LineCollection(lines, colors=direction_colours(units), linewidths=width))


def outlines(series: np.ndarray, frame: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each FOD as seen from above: its radius (across, up, angles), and the direction there."""
    angle = (np.arange(ANGLES)[:, None] + 0.5) * np.pi / ANGLES
    tilt = np.radians(np.linspace(-84, 84, TILTS))
    local = np.cos(tilt) * np.cos(angle), np.cos(tilt) * np.sin(angle), np.sin(tilt) + 0 * angle
    along = np.stack(local, axis=-1) @ frame.T
    basis = maths.sh_basis(along, maths.sh_lmax(series.shape[-1])) * np.cos(tilt)[:, None]
    reach = np.tensordot(series, basis, (-1, -1))
    return reach.max(axis=-1), along[np.arange(ANGLES), reach.argmax(axis=-1)]


def draw_lobes(
    axes: Axes, radii: np.ndarray, directions: np.ndarray, size: np.ndarray, corner: np.ndarray
) -> None:
    """Lobes from `outlines`, which fill a voxel at radius one. Pixels draw faster than polygons."""
    x, y = (np.indices((PIXELS, PIXELS)) + 0.5 - PIXELS / 2) * size[:, None, None]
    distance = np.hypot(x, y) / (PIXELS / 2 * size.min())
    sector = (np.arctan2(y, x) * ANGLES / np.pi // 1).astype(int) % ANGLES
    tiles = np.concatenate(
        [direction_colours(directions)[:, :, sector], (distance < radii[:, :, sector])[..., None]],
        axis=-1,
    )
    pixels = tiles.transpose(1, 3, 0, 2, 4).reshape(radii.shape[1] * PIXELS, -1, 4)
    (left, bottom), (right, top) = corner, corner + size * radii.shape[:2]
    extent = left, right, bottom, top
    axes.imshow((255 * pixels).astype(np.uint8), origin="lower", extent=extent)


def direction_colours(directions: np.ndarray) -> np.ndarray:
    """A fifth of white keeps blue visible on black."""
    return 0.2 + 0.8 * (abs(directions) / abs(directions).max(axis=-1, keepdims=True))
