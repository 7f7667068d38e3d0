"""The length of each streamline in each voxel that it passes through.

Between its points a streamline is a cardinal spline. The places where that meets a voxel's wall
are found by bisection, and lengths are those of the straight pieces between points and walls.
The tension and the tolerance are MRtrix3's, so that the two programs measure the same lengths.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mrplug.compute.kernel import Kernel
from mrplug.compute.rows import Prepares, in_blocks
from mrplug.io.tractogram import Streamlines, Tractogram

TENSION = 0.1
TOLERANCE = 0.005  # of the smallest voxel size
MOST_HALVINGS = 24
POINT_BLOCK = 1 << 16
WALL_BLOCK = 1 << 12  # walls whose intermediate results stay in the processor's cache
WALL_CALL = 8 * WALL_BLOCK  # since each call holds the interpreter's lock for a while
BATCH_POINTS = 4 * POINT_BLOCK
# With more points than this, larger batches and calls still leave a task for each of many cores.
MANY_POINTS, LARGER = 1 << 26, 4

Vector = Sequence[Array]


class Crossings(NamedTuple):
    """An item for each visit to a voxel, in the order of the streamlines and along each.

    A streamline that returns to a voxel visits it again. Parts outside the grid are left out.
    """

    owners: np.ndarray  # the streamline's position in its batch
    voxels: np.ndarray  # an index into `data.reshape(-1)`, for `data` of the grid's shape
    lengths: np.ndarray  # mm
    chords: np.ndarray  # (n, 3), from entry to exit, in scanner mm
    outside: float  # the mm of the batch that lie outside the grid


class Grid(NamedTuple):
    """Cells are the voxels and one more layer around them, which reaches to infinity."""

    inverse: np.ndarray
    shape: np.ndarray

    def cell(self, point: Vector) -> Array:
        cell = jnp.zeros(point[0].shape, jnp.int32)
        for row, size in zip(self.inverse, self.shape):
            index = row[0] * point[0] + row[1] * point[1] + row[2] * point[2] + row[3]
            layer = jnp.clip(jnp.floor(index + 0.5), -1, size).astype(jnp.int32) + 1
            cell = cell * (size + 2) + layer
        return cell


def _squared_distance(a: Vector, b: Vector) -> Array:
    return (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2


def _spline(before: Array, start: Array, stop: Array, after: Array) -> tuple[Array, Array, Array]:
    """The terms in t, t^2 and t^3 between two points. Their neighbours are NaN beyond an end."""
    chord = stop - start
    first = (1 - TENSION) * jnp.where(jnp.isnan(before), chord, (stop - before) / 2)
    last = (1 - TENSION) * jnp.where(jnp.isnan(after), chord, (after - start) / 2)
    return first, 3 * chord - 2 * first - last, first + last - 2 * chord


def subdivide(numbers: Array, *, ratio: int) -> dict[str, Array]:
    """Rows of x, y, z, but the first and the last two, each with the points up to the next."""
    controls = [numbers[3 * k :][: len(numbers) - 9] for k in range(4)]
    start, (a, b, c) = controls[1], _spline(*controls)
    between = [start + t * (a + t * (b + t * c)) for t in (k / ratio for k in range(1, ratio))]
    return {"points": jnp.stack([part.reshape(-1, 3) for part in (start, *between)], axis=1)}


def locate(points: Array, following: Array, *, grid: Grid) -> dict[str, Array]:
    """Each point's cell and its distance to the next, which is 0 where a streamline ends."""
    here = list(points.T)
    step = jnp.sqrt(_squared_distance(here, list(following.T)))
    return {"cell": grid.cell(here), "step": jnp.where(jnp.isfinite(step), step, 0)}


def next_wall(
    controls: Array, cell: Array, low: Array, entry: Array, *, grid: Grid, tolerance: Array
) -> dict[str, Array]:
    """Where each segment leaves `cell`, which it entered at the parameter `entry`, from 0 to 1.

    A row of `controls` is the segment's two points and those on either side, NaN beyond an end.
    The search starts from `low`, the last parameter tried for the segment's previous wall.
    """
    before, start, stop, after = controls.T.reshape(4, 3, -1)
    chord, terms = stop - start, list(zip(*_spline(before, start, stop, after)))

    def offset(t: Array) -> Vector:
        return [t * (a + t * (b + t * c)) for a, b, c in terms]

    def place(t: Array) -> Vector:
        return [origin + part for origin, part in zip(start, offset(t))]

    def halve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        # A verdict is acted on in the next round, or XLA would evaluate the spline for each use.
        count, verdict, low, high, inner, tried = state
        middle = (low + high) / 2
        low, inner = (jnp.where(verdict > 0, middle, t) for t in (low, inner))
        high, tried = jnp.where(verdict < 0, middle, high), jnp.where(verdict, middle, tried)
        apart = _squared_distance(offset(inner), offset(high)) > tolerance**2
        inside = grid.cell(place((low + high) / 2)) == cell
        verdict = jnp.where(apart, jnp.where(inside, 1, -1), 0).astype(low.dtype)
        return count + 1, verdict, low, high, inner, tried

    def unsettled(state: tuple[Array, ...]) -> Array:
        return (state[0] == 0) | ((state[0] <= MOST_HALVINGS) & state[1].any())

    zeros = jnp.zeros_like(low)
    state: tuple[Array, ...] = jnp.int32(0), zeros, low, zeros + 1, entry, low
    *_, high, _, tried = lax.while_loop(unsettled, halve, state)
    return {
        "tried": tried,
        "exit": high,
        "cell": grid.cell(place(high)),
        "point": jnp.stack(place(high), axis=1),
        "piece": jnp.sqrt(_squared_distance(offset(entry), offset(high))),
        "rest": jnp.sqrt(_squared_distance(list(chord), offset(high))),
    }


def next_walls(*arrays: Array, grid: Grid, tolerance: Array) -> dict[str, Array]:
    """`next_wall`; on a CPU a block at a time, passing over those that only pad the call."""
    search = partial(next_wall, grid=grid, tolerance=tolerance)

    def one(block: list[Array]) -> dict[str, Array]:
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(search, *block))
        return lax.cond(block[0][0].any(), lambda: search(*block), lambda: blank)

    def by_blocks(*arrays: Array) -> dict[str, Array]:
        found = lax.map(one, [array.reshape(-1, WALL_BLOCK, *array.shape[1:]) for array in arrays])
        return {name: array.reshape(-1, *array.shape[2:]) for name, array in found.items()}

    return lax.platform_dependent(*arrays, cpu=by_blocks, default=search)


class CrossingFinder:
    """Call it with a batch of `Streamlines`, from any thread, to get their `Crossings`.

    A point on a wall belongs to the voxel of higher index, so give the grid of `image.aligned()`
    for results that do not depend on how an image was saved. `upsample` first divides each step
    into so many, which finds voxels whose corners a streamline only clips. Given the `tracks` that
    are to be followed, `most` is a good number of streamlines for a batch, and a power of two.
    """

    def __init__(
        self,
        ctx: Prepares,
        affine: np.ndarray,
        shape: Sequence[int],
        *,
        upsample: int = 1,
        tracks: Tractogram | None = None,
    ) -> None:
        self._ratio, lines = upsample, len(tracks or ())
        points = upsample * int(tracks.counts.sum() + lines) if tracks else 1
        self.scale = scale = LARGER if points > MANY_POINTS else 1
        self.most = 1 << max(scale * BATCH_POINTS * lines // points, 1).bit_length() - 1
        if upsample > 1:
            kernel = Kernel(subdivide, {"ratio": upsample})
            self._subdivide = ctx.prepare(kernel, np.zeros(3 * (POINT_BLOCK + 3), np.float32))
        sizes = np.array(shape[:3], np.int32)
        grid = Grid(np.linalg.inv(affine)[:3], sizes)
        tolerance = TOLERANCE * float(np.linalg.norm(affine[:3, :3], axis=0).min())
        point, controls, number = (np.zeros(size, np.float32) for size in (3, 12, ()))
        kernel = Kernel(locate, {"grid": grid})
        self._locate = in_blocks(ctx, kernel, scale * POINT_BLOCK, point, point)
        kernel = Kernel(next_walls, {"grid": grid, "tolerance": tolerance})
        cell = np.zeros((), np.int32)
        self._next_wall = in_blocks(ctx, kernel, scale * WALL_CALL, controls, cell, number, number)
        voxels = np.arange(sizes.prod(), dtype=np.int32).reshape(sizes)
        self._voxels = np.pad(voxels, 1, constant_values=-1).reshape(-1)
        # A cubic meets a plane three times at most.
        self._most_walls = 3 * int((sizes + 1).sum())

    def __call__(self, batch: Streamlines) -> Crossings:
        framed = self._framed(batch.points)
        points = framed[1:]
        located = self._locate(points[:-1], points[1:])
        cells, steps = located["cell"], located["step"]
        (lines,) = np.nonzero(batch.counts > 1)
        firsts = batch.starts[lines] * self._ratio
        lasts = firsts + (batch.counts[lines] - 1) * self._ratio

        # An event is a start, a wall or an end: the row before it, the distance from that row,
        # its place, and the cell that follows it.
        zeros = np.zeros(len(lines), np.float32)
        events = [
            (firsts, zeros, points[firsts], cells[firsts]),
            *self._walls(framed, cells, steps),
            (lasts, zeros, points[lasts], cells[lasts]),
        ]
        rows, offsets, places, entered = map(np.concatenate, zip(*events))
        order = np.argsort(rows, kind="stable")
        travelled = np.concatenate([[0], steps], dtype=float).cumsum()
        lengths = np.diff((travelled[rows] + offsets)[order]).astype(np.float32)
        voxels = self._voxels[entered[order[:-1]]]
        visits = (order[:-1] < len(order) - len(lines)) & (lengths > 0)
        (kept,) = np.nonzero(visits & (voxels >= 0))
        # Unlike np.repeat, a running count of the starts does not hold the interpreter's lock.
        started = np.cumsum(order < len(lines), dtype=np.int32)
        return Crossings(
            lines.astype(np.int32).take(started.take(kept) - 1),
            voxels[kept],
            lengths[kept],
            places.take(order[kept + 1], 0) - places.take(order[kept], 0),
            float(lengths[visits & (voxels < 0)].sum(dtype=float)),
        )

    def _framed(self, points: np.ndarray) -> np.ndarray:
        """The upsampled rows, with a row of NaN before them and three after."""
        count, spare = len(points), 4 + POINT_BLOCK * (self._ratio > 1)
        framed = np.empty((count + spare, 3), np.float32)
        framed[0], framed[1 : count + 1], framed[count + 1 :] = np.nan, points, np.nan
        if self._ratio == 1:
            return framed
        windows = (framed[k : k + POINT_BLOCK + 3] for k in range(0, count, POINT_BLOCK))
        parts = [self._subdivide(window.ravel())["points"].reshape(-1, 3) for window in windows]
        return np.concatenate([framed[:1], *parts, framed[-3:]])[: count * self._ratio + 4]

    def _walls(
        self, framed: np.ndarray, cells: np.ndarray, steps: np.ndarray
    ) -> list[tuple[np.ndarray, ...]]:
        """The events of every segment's first wall, then of its second, and so on.

        Each of `steps` is lengthened to pass through its walls.
        """
        (rows,) = np.nonzero((cells[:-1] != cells[1:]) & (steps[:-1] > 0))
        windows = np.ndarray(len(framed) - 3, "V48", framed, strides=framed.strides[:1])
        cell = cells[rows]
        low = entry = offset = np.zeros(len(rows), np.float32)
        events: list[tuple[np.ndarray, ...]] = []
        while len(rows) and len(events) < self._most_walls:
            controls = windows[rows].view(np.float32).reshape(-1, 12)
            wall = self._next_wall(controls, cell, low, entry)
            final = cells[rows + 1]
            cell = np.where(wall["exit"] < 1, wall["cell"], final)
            offset = offset + wall["piece"]
            steps[rows] = offset + wall["rest"]
            events.append((rows, offset, wall["point"], cell))
            (more,) = np.nonzero(cell != final)
            rows, cell, offset = rows[more], cell[more], offset[more]
            low, entry = wall["tried"][more], wall["exit"][more]
        return events
