"""From a batch of streamlines to their visits to voxels.

Between its points a streamline is a spline, and lengths are those of the straight pieces between
its points and the places where it meets a voxel's wall.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mrplug.compute.blocks import aligned_empty
from mrplug.compute.crossings.traversal import Cursor, traverse
from mrplug.compute.crossings.walls import MARGIN, CellGrid
from mrplug.compute.kernel import Kernel
from mrplug.compute.rows import Prepares
from mrplug.io.tractogram import Streamlines, Tractogram
from mrplug.maths.splines import spline_weights

WINDOW = 1 << 18  # the points of one call, after upsampling
# With more points than this, larger calls still leave a task for each of many cores.
MANY_POINTS, LARGER = 1 << 26, 4
CPU_CHUNK, CPU_BLOCK = 1 << 15, 1 << 10


class HasPlatform(Prepares, Protocol):
    @property
    def platform(self) -> str: ...


class Crossings(NamedTuple):
    """An item for each visit to a voxel, in the order of the streamlines and along each.

    A streamline that returns to a voxel visits it again. Parts outside the grid are left out.
    """

    owners: np.ndarray  # the streamline's position in its batch
    voxels: np.ndarray  # an index into `data.reshape(-1)`, for `data` of the grid's shape
    lengths: np.ndarray  # mm
    chords: np.ndarray  # (n, 3), from entry to exit, in scanner mm
    outside: float  # the mm of the batch that lie outside the grid


class CrossingFinder:
    """Call it with a batch of `Streamlines`, from any thread, to get their `Crossings`.

    A point on a wall between voxels belongs to that of higher index, so give the grid of
    `image.aligned()` for results that do not depend on how an image was saved. `upsample` first
    divides each step into so many, which finds voxels whose corners a streamline only clips. Given
    the `tracks` that are to be followed, `most` is a good number of streamlines for a batch.
    """

    def __init__(
        self,
        ctx: HasPlatform,
        affine: np.ndarray,
        shape: Sequence[int],
        *,
        upsample: int = 1,
        tracks: Tractogram | None = None,
    ) -> None:
        lines, on_cpu = len(tracks or ()), ctx.platform == "cpu"
        points = int(tracks.counts.sum() + lines) if tracks else 1
        self.scale = LARGER if upsample * points > MANY_POINTS or not on_cpu else 1
        window, grid = self.scale * WINDOW, CellGrid.of(affine, shape)
        self._rows = max(window // upsample, 1)
        # Batches vary in size, and nearly all should fit one call.
        self.most = max(self._rows * 15 // 16 * lines // points, 1)
        fine, block = (CPU_CHUNK, CPU_BLOCK) if on_cpu else (window // 4, window // 8)
        # A cubic meets a plane three times at most, so the walls after one row always have room.
        needed = int(3 * (grid.shape + 2 * MARGIN + 1).sum()) + upsample + block
        chunk, room = max(fine // upsample, 1), max(fine * 5 // 4, 1 << needed.bit_length())
        sizes = {
            "chunk": chunk,
            "block": block,
            "room": room,
            "capacity": window // min(upsample, 2),
        }
        weights = np.array(spline_weights(np.arange(1, upsample) / upsample))
        constants = {"grid": grid, "weights": weights, **sizes}
        kernel = Kernel(traverse, constants, cpu_options=Kernel.SMALL_SUMS)
        self._size = 3 * (self._rows + chunk + 5)
        example = np.empty(self._size, np.float32), _cursor(Cursor(0, 0))
        self._traverse = ctx.prepare(kernel, *example)

    def __call__(self, batch: Streamlines) -> Crossings:
        here, parts, outside = Cursor(0, 0), [], 0.0
        # The first streamline too begins after a row of NaN, whose number is -1.
        for start in range(-1, len(batch.points), self._rows):
            count = min(self._rows, len(batch.points) - start)
            numbers = self._framed(batch.points, start - 2, start + count + 3)
            here = here._replace(row=2, stop=2 + count)
            while here.row < here.stop:
                found = self._traverse(numbers, _cursor(here._replace(visits=0, outside=0)))
                here = Cursor(*found["cursor"].tolist())
                parts.append(found["visits"][:, : int(here.visits)])
                outside += here.outside
        visits = np.concatenate(parts, axis=1)
        owners, measures = visits[0], visits[2:].view(np.float32)
        if here.lines < len(batch):
            owners = np.flatnonzero(batch.counts).astype(np.int32).take(owners)
        return Crossings(owners, visits[1], measures[0], measures[1:].T, outside)

    def _framed(self, points: np.ndarray, start: int, stop: int) -> np.ndarray:
        numbers = aligned_empty((self._size,), np.dtype(np.float32))
        rows, missing, own = numbers.reshape(-1, 3), max(-start, 0), points[max(start, 0) : stop]
        rows[:missing] = rows[missing + len(own) :] = np.nan
        rows[missing : missing + len(own)] = own
        return numbers


def _cursor(cursor: Cursor) -> np.ndarray:
    return np.array(cursor, np.float32)
