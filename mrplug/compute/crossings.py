"""The length of each streamline in each voxel that it passes through.

Between its points a streamline is a cardinal spline. The places where that meets a voxel's wall
are found by bisection, and lengths are those of the straight pieces between points and walls.
The tension and the tolerance are MRtrix3's, so that the two programs measure the same lengths.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mrplug.compute.kernel import Kernel
from mrplug.compute.rows import Prepares, pad_rows
from mrplug.io.tractogram import Streamlines, Tractogram

TENSION = 0.1
TOLERANCE = 0.005  # of the smallest voxel size
MOST_HALVINGS = 24
POINT_BLOCK = 1 << 16
WALL_BLOCK = 1 << 12  # walls whose intermediate results stay in the processor's cache
WALL_ROWS, PADDING = 8, np.iinfo(np.int32).min  # as a number, that is minus zero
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


def _in_one(cell: Array, *numbers: Array) -> dict[str, Array]:
    """Rows of one result, since each array of a call takes the interpreter's lock twice more."""
    cell, numbers = lax.optimization_barrier((cell, numbers))
    return {"rows": jnp.stack([cell, *(lax.bitcast_convert_type(n, jnp.int32) for n in numbers)])}


def locate(points: Array, *, grid: Grid) -> dict[str, Array]:
    """For all but the last point: its cell and its distance to the next, or 0 at an end."""
    here = list(points[:-1].T)
    step = jnp.sqrt(_squared_distance(here, list(points[1:].T)))
    return _in_one(grid.cell(here), jnp.where(jnp.isfinite(step), step, 0))


def next_wall(controls: Array, given: Array, *, grid: Grid, tolerance: Array) -> dict[str, Array]:
    """Where each segment leaves a cell.

    A row of `controls` is the segment's two points and those on either side, NaN beyond an end.
    `given` has the cell, the last parameter tried for the previous wall, and the one, from 0 to 1,
    at which the cell was entered. The result has these for the next cell, then the lengths before
    and after the wall, and its place.
    """
    cell, (low, entry) = given[0], lax.bitcast_convert_type(given[1:], jnp.float32)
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
    piece = jnp.sqrt(_squared_distance(offset(entry), offset(high)))
    rest = jnp.sqrt(_squared_distance(list(chord), offset(high)))
    return _in_one(grid.cell(place(high)), tried, high, piece, rest, *place(high))


def next_walls(controls: Array, given: Array, *, grid: Grid, tolerance: Array) -> dict[str, Array]:
    """`next_wall`; on a CPU a block at a time, passing over those that only pad the call."""
    search = partial(next_wall, grid=grid, tolerance=tolerance)

    def by_blocks(controls: Array, given: Array) -> dict[str, Array]:
        def add(k: Array, rows: Array) -> Array:
            start = k * WALL_BLOCK
            own = lax.dynamic_slice_in_dim(controls, start, WALL_BLOCK)
            found = search(own, lax.dynamic_slice_in_dim(given, start, WALL_BLOCK, 1))["rows"]
            return lax.dynamic_update_slice_in_dim(rows, lax.optimization_barrier(found), start, 1)

        used = (given[0, ::WALL_BLOCK] >= 0).sum()
        return {"rows": lax.fori_loop(0, used, add, jnp.zeros((WALL_ROWS, len(controls)), "i4"))}

    return lax.platform_dependent(controls, given, cpu=by_blocks, default=search)


class CrossingFinder:
    """Call it with a batch of `Streamlines`, from any thread, to get their `Crossings`.

    A point on a wall belongs to the voxel of higher index, so give the grid of `image.aligned()`
    for results that do not depend on how an image was saved. `upsample` first divides each step
    into so many, which finds voxels whose corners a streamline only clips. Given the `tracks` that
    are to be followed, `most` is a good number of streamlines for a batch.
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
        self.most = max(scale * BATCH_POINTS * lines // points, 1)
        if upsample > 1:
            kernel = Kernel(subdivide, {"ratio": upsample})
            self._subdivide = ctx.prepare(kernel, np.zeros(3 * (POINT_BLOCK + 3), np.float32))
        sizes = np.array(shape[:3], np.int32)
        grid = Grid(np.linalg.inv(affine)[:3], sizes)
        tolerance = TOLERANCE * float(np.linalg.norm(affine[:3, :3], axis=0).min())
        self._points, self._size = scale * POINT_BLOCK, scale * WALL_CALL
        window = np.zeros((self._points + 1, 3), np.float32)
        self._locate = ctx.prepare(Kernel(locate, {"grid": grid}), window)
        kernel = Kernel(next_walls, {"grid": grid, "tolerance": tolerance})
        given = np.zeros((self._size, 12), np.float32), np.zeros((3, self._size), np.int32)
        self._next_wall = ctx.prepare(kernel, *given)
        voxels = np.arange(sizes.prod(), dtype=np.int32).reshape(sizes)
        self._voxels = np.pad(voxels, 1, constant_values=-1).reshape(-1)
        # A cubic meets a plane three times at most.
        self._most_walls = 3 * int((sizes + 1).sum())

    def __call__(self, batch: Streamlines) -> Crossings:
        framed = self._framed(batch.points)
        points = framed[1:]
        located, size = np.empty((2, len(points) - 1), np.int32), self._points
        for start in range(0, located.shape[1], size):
            part, window = located[:, start : start + size], points[start : start + size + 1]
            part[:] = self._locate(pad_rows(window, size + 1))["rows"][:, : part.shape[1]]
        cells, steps = located[0], located[1].view(np.float32)
        (lines,) = np.nonzero(batch.counts > 1)
        firsts = batch.starts[lines] * self._ratio
        lasts = firsts + (batch.counts[lines] - 1) * self._ratio

        # An event is a start, a wall or an end: the row before it, the distance from that row,
        # the cell that follows it, and its place.
        zeros = np.zeros(len(lines), np.float32)
        events = [
            (firsts, zeros, cells[firsts], points[firsts]),
            *self._walls(framed, cells, steps),
            (lasts, zeros, cells[lasts], points[lasts]),
        ]
        *others, spots = zip(*events)
        rows, offsets, entered = map(np.concatenate, others)
        places = np.concatenate(spots, out=np.empty((len(rows), 3), np.float32))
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
        given, offset = np.zeros((3, len(rows)), np.int32), np.zeros(len(rows), np.float32)
        given[0], final = cells.take(rows), cells[1:].take(rows)
        events: list[tuple[np.ndarray, ...]] = []
        while len(rows) and len(events) < self._most_walls:
            found = self._search(windows, rows, given)
            numbers = found.view(np.float32)
            np.copyto(found[0], final, where=~(numbers[2] < 1))
            offset = offset + numbers[3]
            steps[rows] = offset + numbers[4]
            events.append((rows, offset, found[0], numbers[5:].T))
            (more,) = np.nonzero(found[0] != final)
            rows, final, offset = rows.take(more), final.take(more), offset.take(more)
            given = found[:3].take(more, 1)
        return events

    def _search(self, windows: np.ndarray, rows: np.ndarray, given: np.ndarray) -> np.ndarray:
        found, size = np.empty((WALL_ROWS, len(rows)), np.int32), self._size
        for start in range(0, len(rows), size):
            part, count = slice(start, start + size), min(size, len(rows) - start)
            controls = windows[rows[part]].view(np.float32).reshape(-1, 12)
            padded = np.full((3, size), PADDING, np.int32)
            padded[:, :count] = given[:, part]
            found[:, part] = self._next_wall(pad_rows(controls, size), padded)["rows"][:, :count]
        return found
