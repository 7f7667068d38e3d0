"""The stretches of streamlines from one wall of a voxel to the next, for `tckmap -precise`.

`mrplug.CrossingFinder` measures the same, but its rounding moves some walls by its tolerance. That
is harmless in a fit, and changes the hue of a voxel whose corner is clipped. So each product is
rounded here as in MRtrix3: adding a `zero` that XLA cannot see keeps it from fusing with a sum.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mrplug import Context, Header, Kernel, Streamlines, pad_rows
from mrplug_tracks.geometry.curves import control_points, on_spline, owners_of, spline_weights
from mrplug_tracks.mapping.visits import VoxelVisits, unit_vectors
from mrplug_tracks.tracking.kernel.vector import choose, lane_kernel, take

TOLERANCE = 0.005  # of the smallest voxel size
MOST_HALVINGS = 24
POINT_BLOCK, WALL_BLOCK, ACCELERATOR = 1 << 18, 1 << 13, 32


class MapLattice(NamedTuple):
    inverse: Any
    shape: Any
    tolerance: Any
    zero: Any

    def times(self, a: Any, b: Any) -> Array:
        return a * b + self.zero

    def voxel(self, point: Any) -> Array:
        """-1 outside the grid."""
        voxel, inside = jnp.int32(0), jnp.array(True)
        for row, size in zip(self.inverse, self.shape):
            x, y, z = (self.times(point[axis], row[axis]) for axis in range(3))
            place = x + y + z + row[3] + 0.5
            voxel, inside = (
                voxel * size + place.astype(jnp.int32),
                inside & (place > 0) & (place < size),
            )
        return jnp.where(inside, voxel, -1)


def _distance(a: Any, b: Any) -> Array:
    return jnp.sqrt(sum((a[axis] - b[axis]) ** 2 for axis in range(3)))


def fine_steps(controls: Array, *, weights: Array, grid: MapLattice) -> dict[str, Array]:
    """Each row's upsampled points as a column, with the one before them and the two after."""
    between = on_spline(controls[:, :, None], weights[..., None], grid.times)
    own = lax.optimization_barrier(jnp.concatenate([controls[1][:, None], between], axis=1))
    ratio = own.shape[1]
    after = [jnp.roll(own[:, k % ratio], -1 - k // ratio, axis=1)[:, None] for k in (0, 1)]
    points = jnp.concatenate([jnp.roll(own[:, -1:], 1, axis=2), own, *after], axis=1)
    points = lax.optimization_barrier(points)
    voxels = lax.optimization_barrier(grid.voxel(points[:, 1:-1]))
    steps = lax.optimization_barrier(_distance(points[:, 2:-1], points[:, 1:-2]))
    along = jnp.tri(ratio + 1, ratio, -1) @ jnp.nan_to_num(steps)
    crosses = (voxels[1:] != voxels[:-1]) & (steps > 0)
    return {"points": points, "voxels": voxels, "along": along, "crosses": crosses.T}


def find_walls(
    points: Array, places: Array, voxels: Array, low: Array, entry: Array, *, grid: MapLattice
) -> dict[str, Array]:
    """Where steps leave the `voxels` that they entered at the share `entry`; from `low` on."""
    flat, size = points.ravel(), points.shape[2]

    def gather(offset: int) -> Array:
        return lax.optimization_barrier(take(flat, places + offset))

    controls = []
    for axis in range(3):
        a, b, c, d = (gather(axis * points[0].size + k * size) for k in range(4))
        controls.append(
            (jnp.where(jnp.isnan(a), 2 * b - c, a), b, c, jnp.where(jnp.isnan(d), 2 * c - b, d))
        )

    def at(share: Array) -> list[Array]:
        weights = lax.optimization_barrier(spline_weights(share, grid.times))
        return [on_spline(four, weights, grid.times) for four in controls]

    def halve(state: tuple) -> tuple:
        count, apart, tried, (low, near), (high, far) = state
        middle = (low + high) / 2
        point = lax.optimization_barrier(at(middle))
        within = lax.optimization_barrier(grid.voxel(point) == voxels)
        sides = (
            choose(apart & within, (middle, point), (low, near)),
            choose(apart & ~within, (middle, point), (high, far)),
        )
        inner, outer = lax.optimization_barrier(sides)
        tried = jnp.where(apart, middle, tried)
        return count + 1, _distance(inner[1], outer[1]) > grid.tolerance, tried, inner, outer

    def unsettled(state: tuple) -> Array:
        return (state[0] < MOST_HALVINGS) & state[1].any()

    controls = lax.optimization_barrier(controls)
    start, stop = lax.optimization_barrier(at(entry)), [four[2] for four in controls]
    state = (
        0,
        _distance(start, stop) > grid.tolerance,
        low,
        (low, start),
        (jnp.ones_like(low), stop),
    )
    *_, tried, _, (high, wall) = lax.while_loop(unsettled, halve, state)
    piece, rest = _distance(start, wall), _distance(stop, wall)
    return {"numbers": jnp.stack([tried, high, piece, rest, *wall]), "voxels": grid.voxel(wall)}


class Walls(NamedTuple):
    """Where streamlines start, change voxel or end.

    `parts` numbers the upsampled steps. `reached` is the length up to the wall, `resumed` that from
    which the next stretch counts, and `voxels` are those of that stretch.
    """

    parts: np.ndarray
    reached: np.ndarray
    resumed: np.ndarray
    voxels: np.ndarray
    points: np.ndarray


class StretchFinder:
    """Any thread may call it. A batch is padded to `rows` points, or to a multiple of that."""

    def __init__(self, ctx: Context, header: Header, ratio: int) -> None:
        scale = 1 if ctx.platform == "cpu" else ACCELERATOR
        self._ratio, self._block = ratio, WALL_BLOCK * scale
        self.rows = POINT_BLOCK * scale // ratio // 64 * 64
        inverse, shape = np.linalg.inv(header.affine)[:3], np.array(header.shape, np.int32)
        grid = MapLattice(inverse, shape, TOLERANCE * min(header.spacing), 0.0)
        weights = np.array(spline_weights(np.arange(1, ratio) / ratio))
        self._refine = ctx.resident(lane_kernel(fine_steps, weights=weights, grid=grid))
        self._next_wall = ctx.resident(Kernel(find_walls, {"grid": grid}))
        self._most_walls = 3 * int((shape + 1).sum())  # a cubic meets a plane three times at most

    def __call__(self, batch: Streamlines, *, directed: bool) -> VoxelVisits:
        ratio, count = self._ratio, len(batch.points)
        size = self.rows << ((count - 1) // self.rows).bit_length()
        controls = np.full((4, 3, size), np.nan, np.float32)
        for padded, rows in zip(controls, control_points(batch)):
            padded[:, :count] = rows
        fine = self._refine(controls)
        voxels, along = np.asarray(fine["voxels"]), np.asarray(fine["along"])
        before = np.concatenate([[0], np.cumsum(along[-1], dtype=float)])
        (lines,) = np.nonzero(batch.counts > 1)
        firsts, lasts = batch.starts[lines], (batch.starts + batch.counts - 1)[lines]
        starts, ends = (
            Walls(rows * ratio, before[rows], before[rows], entered, controls[1][:, rows])
            for rows, entered in ((firsts, voxels[0, firsts]), (lasts, np.full(len(lines), -1)))
        )
        parts = np.flatnonzero(np.asarray(fine["crosses"]))
        rows = parts // ratio
        places = (parts - rows * ratio) * size + rows
        cells = [voxels.ravel().take(places + step) for step in (0, size)]
        lengths = [before.take(rows) + along.ravel().take(places + step) for step in (0, size)]
        found = self._walls(fine["points"], parts, places.astype(np.int32), *cells, *lengths)
        walls = Walls(*(np.concatenate(field, axis=-1) for field in zip(starts, *found, ends)))

        order = np.argsort(walls.parts, kind="stable")
        entries, exits = order[:-1], order[1:]
        spans = walls.reached.take(exits) - walls.resumed.take(entries)
        (kept,) = np.nonzero((walls.voxels.take(entries) >= 0) & (spans > 0))
        entries, exits, tangents = entries.take(kept), exits.take(kept), None
        if directed:
            tangents = unit_vectors(walls.points.take(exits, 1) - walls.points.take(entries, 1))
            tangents[:, np.isnan(tangents[0])] = 0
        owners = owners_of(batch).take(walls.parts.take(entries) // ratio)
        return VoxelVisits(owners, walls.voxels.take(entries), None, tangents, spans.take(kept))

    def _walls(self, points: Array, *state: np.ndarray) -> Iterator[Walls]:
        """The first wall of each step, then the second of those that have one, and so on."""
        parts, places, voxels, final, start, stop = state
        low = entry = np.zeros(len(parts), np.float32)
        for _ in range(self._most_walls):
            if not len(parts):
                return
            given, size = (places, voxels, low, entry), self._block
            blocks = [
                self._next_wall(points, *(pad_rows(a[k : k + size], size, None) for a in given))
                for k in range(0, len(parts), size)
            ]
            numbers, voxels = (
                np.concatenate([block[name] for block in blocks], axis=-1)[..., : len(parts)]
                for name in ("numbers", "voxels")
            )
            low, entry, piece, rest = numbers[:4]
            (more,) = np.nonzero((voxels != final) & (entry < 1))
            start, resumed = start + piece, stop - rest
            resumed[more] = start[more]
            yield Walls(parts, start, resumed, voxels, numbers[4:])
            parts, places, voxels, final, start, stop, low, entry = (
                a.take(more) for a in (parts, places, voxels, final, start, stop, low, entry)
            )
