"""The grid that a `.trk` or `.trx` file records. DIPY refuses points that lie outside it."""

import numpy as np

from mrplug.io.files import Files
from mrplug.io.tractogram import Streamlines, Tractogram

Grid = tuple[np.ndarray, tuple[int, ...]]
MAX_SIZE = 32767


def reference_grid(files: Files, tractogram: Tractogram) -> Grid:
    """The tractogram's own grid, or else the first of the run's images that holds its points."""
    grids = [tractogram.grid] if tractogram.grid else files.grids
    *extents, (low, high) = _extents(files, tractogram, [*(a for a, _ in grids), np.eye(4)])
    for grid, (first, last) in zip(grids, extents):
        if (first >= -0.5).all() and (last <= np.subtract(grid[1], 0.5)).all():
            return grid
    if tractogram.grid:
        files.messages.warn(
            f"{tractogram.name}: some points lie outside the grid that it records, so DIPY opens "
            "it only with bbox_valid_check=False; a larger image as -template avoids that"
        )
        return tractogram.grid
    files.messages.warn(
        f"{tractogram.name}: this format records an image's grid, and no image that holds the "
        "streamlines was given; writing a box around them (-template chooses the image)"
    )
    low, high = (np.floor(low) - 1, np.ceil(high) + 1) if (low <= high).all() else np.zeros((2, 3))
    step = np.ceil((high - low + 2).max() / MAX_SIZE)
    affine = np.diag([step, step, step, 1])
    affine[:3, 3] = low
    return affine, tuple(int(size) + 1 for size in np.ceil((high - low) / step))


def _extents(files: Files, tractogram: Tractogram, affines: list[np.ndarray]) -> np.ndarray:
    """For each affine, the lowest and the highest voxel coordinates of all points."""
    inverses = np.linalg.inv(affines)

    def measure(_: np.ndarray, batch: Streamlines) -> np.ndarray:
        places = (m[:3, :3] @ batch.points.T + m[:3, 3:] for m in inverses)
        return np.array([[np.fmin.reduce(p, 1), np.fmin.reduce(-p, 1)] for p in places])

    least = np.full((len(affines), 2, 3), np.inf)
    for found in tractogram.map(files.workers, measure):
        least = np.fmin(least, found)
    return least * [[1], [-1]]
