"""Where the spline between two points of a streamline meets the wall of a voxel.

The place is found by bisection, with MRtrix3's tolerance and rounding. Any other rounding would
move some walls by that tolerance, which changes the hue of a voxel whose corner is clipped.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mrplug.maths.splines import on_spline, spline_weights

TOLERANCE = 0.005  # of the smallest voxel size
GAP = -(1 << 31)  # the cell of the NaN rows between streamlines
# Voxels around the grid whose walls are found too, since each search starts where the last ended.
MARGIN = 4
WHOLE = 1 << 25  # an interval in fixed point, which can be halved 24 times
FOLD = 16

Vector = Sequence[Array]
stored = lax.optimization_barrier  # or XLA would compute a value again for each of its uses


class CellGrid(NamedTuple):
    """A cell is a voxel's flat index, or a negative number for a place outside the grid."""

    inverse: Any
    shape: Any
    tolerance: Any
    zero: Any

    @classmethod
    def of(cls, affine: np.ndarray, shape: Sequence[int]) -> "CellGrid":
        tolerance = TOLERANCE * float(np.linalg.norm(affine[:3, :3], axis=0).min())
        return cls(np.linalg.inv(affine)[:3], np.array(shape[:3], np.int32), tolerance, 0.0)

    def times(self, a: Any, b: Any) -> Array:
        """Rounded, since a `zero` that XLA cannot see takes the place of the sum that follows."""
        return a * b + self.zero

    def cell(self, point: Vector) -> Array:
        voxel, around, inside = jnp.int32(0), jnp.int32(0), jnp.array(True)
        for row, size in zip(self.inverse, self.shape):
            x, y, z = (self.times(point[axis], row[axis]) for axis in range(3))
            place = x + y + z + row[3] + 0.5
            index = jnp.floor(jnp.clip(place, -MARGIN, size + MARGIN)).astype(jnp.int32)
            voxel, around = voxel * size + index, around * (size + 2 * MARGIN + 1) + index
            inside &= (place > 0) & (place < size)
        return jnp.where(inside, voxel, around | GAP // 2)


def distance(a: Vector, b: Vector) -> Array:
    """Zero for points that are not finite."""
    squared = _squared(a, b)
    return jnp.where(squared < jnp.inf, jnp.sqrt(squared), 0)


def _squared(a: Vector, b: Vector) -> Array:
    return (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2


def _continued(before: Array, start: Array, stop: Array, after: Array) -> list[Array]:
    """Beyond its end, a streamline goes straight on."""
    before = jnp.where(jnp.isnan(before), start + (start - stop), before)
    return [before, start, stop, jnp.where(jnp.isnan(after), stop + (stop - start), after)]


def subdivide(grid: CellGrid, rows: Array, weights: Array) -> Array:
    """For each of `rows` (3, n) but the first two and the last three, a column of points.

    It has the point before the row, the row, those up to the next row, and the one after that.
    """
    size, ratio = rows.shape[1] - 3, weights.shape[1] + 1
    points = rows[:, None, 1:-2]
    if ratio > 1:
        controls = stored(_continued(*(rows[:, None, k : k + size] for k in range(4))))
        between = on_spline(controls, weights[..., None], grid.times)
        overflown = ~jnp.isfinite(between) & ~jnp.isnan(controls[1] + controls[2])
        points = jnp.concatenate([points, stored(jnp.where(overflown, points, between))], axis=1)
    points = stored(points)
    after = points[:, :2, 2:] if ratio > 1 else jnp.stack([rows[:, 3:-2], rows[:, 4:-1]], axis=1)
    return stored(jnp.concatenate([points[:, -1:, :-2], points[:, :, 1:-1], after], axis=1))


def next_wall(
    grid: CellGrid, four: Sequence[Vector], cell: Array, low: Array, entry: Array
) -> tuple[Array, Array, Vector, Array, Array]:
    """Where segments leave the `cell` that they entered at the share `entry` of their way.

    `four` has the points of each segment and those on either side, and the search starts at
    `low`. The results are `low` and `entry` for the next cell, the wall's place, and the lengths
    before and after it. A segment that leads into a gap or out of one has its wall at its point.
    """
    controls = []
    for before, start, stop, after in zip(*four):
        ends = jnp.where(jnp.isnan(start), stop, start), jnp.where(jnp.isnan(stop), start, stop)
        controls.append(stored(_continued(before, *ends, after)))
    last = [own[2] for own in controls]

    def share(fixed: Array) -> Array:
        return jnp.where(fixed < WHOLE, low + (1 - low) * (fixed.astype(low.dtype) / WHOLE), 1)

    def at(t: Array) -> Vector:
        weights = spline_weights(t, grid.times)
        return [jnp.where(t < 1, on_spline(own, weights, grid.times), own[2]) for own in controls]

    def halve(middle: Array) -> Array:
        """The lowest bit of `middle` is half the interval. It turns negative when that will do."""
        half = middle & -middle
        inner = jnp.where(middle == half, entry, share(middle - half))
        apart = _squared(at(inner), at(share(middle + half))) > grid.tolerance**2
        moved = middle + (jnp.where(grid.cell(at(share(middle))) == cell, half, -half) >> 1)
        return jnp.where(apart & (middle > 0) & (half > 1), moved, -abs(middle))

    def unsettled(middle: Array) -> Array:
        while len(middle) > FOLD:  # which is several times faster than XLA's maximum
            middle = stored(reduce(jnp.maximum, middle.reshape(FOLD, -1)))
        return middle.max() > 0

    middle = -lax.while_loop(unsettled, halve, jnp.full_like(cell, WHOLE // 2))
    half = middle & -middle
    latest = jnp.where((middle & 2 * half > 0) | (middle == WHOLE // 2), -half, half)
    high = stored(share(middle + half))
    wall = stored(at(high))
    return share(middle + latest), high, wall, distance(at(entry), wall), distance(last, wall)
