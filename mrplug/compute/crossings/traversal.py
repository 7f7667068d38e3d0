"""The kernel that follows rows of points through a grid, and lists their visits to its voxels.

It is one kernel, since every call and every NumPy step between calls would take the interpreter's
lock. It takes a chunk of rows at a time, and their walls a block at a time, so that intermediate
results stay in the processor's cache and no work is spent on padding.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mrplug.compute.crossings.walls import GAP, CellGrid, distance, next_wall, stored, subdivide

GROUP = 32  # items that a matrix product sums at once, several times faster than XLA's cumsum
FIELDS = 6  # of a visit: its streamline, its voxel, its length and its chord


class Cursor(NamedTuple):
    """How far the rows are done: up to `row` of `stop`, in which `lines` streamlines have begun.

    There are `visits` in the result, and `outside` mm were left out. The visit that is still open
    began at `x`, `y`, `z`, and has its `length` so far.
    """

    row: Any
    stop: Any
    lines: Any = 0
    visits: Any = 0
    outside: Any = 0
    x: Any = 0
    y: Any = 0
    z: Any = 0
    length: Any = 0


class Segments(NamedTuple):
    """The `total` segments of a chunk that have a wall, in order, and their `places` in `cells`.

    `plain` has the length of the other segments before each of them, and then that after the last.
    """

    total: Array
    places: Array
    plain: Array
    cells: Array


class WallQueue(NamedTuple):
    """The first wall of each segment that has one, and then the later ones as they turn up.

    A column of `jobs` has the segment's number, the wall's rank in it, the cell that it ends, and
    `low` and `entry`. One of `found` has its place, the length before it, and for a segment's last
    wall the length after it. Column 0 stands for the wall at which the open visit began.
    """

    head: Array
    tail: Array
    jobs: Array
    found: Array


def traverse(
    numbers: Array,
    cursor: Array,
    *,
    grid: CellGrid,
    weights: Array,
    chunk: int,
    block: int,
    room: int,
    capacity: int,
) -> dict[str, Array]:
    """`numbers` are rows of x, y, z, with two before the cursor's and `chunk` + 3 after its stop.

    `weights` are the spline's, for the points to put between the rows. A chunk has `room` for so
    many walls, or is tried again with half the rows. The kernel ends early at `capacity` visits.
    """

    def unfinished(state: tuple) -> Array:
        return (state[0].row < state[0].stop) & (state[0].visits < capacity)

    def advance(state: tuple) -> tuple:
        here, wanted, visits = state
        count = jnp.minimum(wanted, here.stop - here.row)
        window = stored(lax.dynamic_slice_in_dim(numbers, 3 * (here.row - 2), 3 * (chunk + 5)))
        points = subdivide(grid, stored(window.reshape(-1, 3).T), weights)
        segments = _segments(grid, points, count)
        opening = jnp.stack([here.x, here.y, here.z, 0, here.length])
        queue = _walls(grid, points, segments, opening, block, room, count == 1)
        fits = queue.head == queue.tail
        walls = jnp.where(fits, queue.tail - 1, 0)
        there, visits = _visits(here, visits, queue, walls, segments.plain, block)
        last = there.length + jnp.where(fits, _taken(segments.plain, segments.total), 0)
        there = there._replace(row=here.row + count * fits, length=last)
        longer = jnp.minimum(wanted << (2 * walls < room), chunk)
        return there, jnp.where(fits, longer, jnp.maximum(count // 2, 1)), visits

    start = Cursor(*cursor[:4].astype(jnp.int32), *cursor[4:])
    visits = jnp.zeros((FIELDS, capacity + room + block), jnp.int32)
    end, _, visits = lax.while_loop(unfinished, advance, (start, jnp.int32(chunk), visits))
    return {"visits": visits, "cursor": jnp.array(end, cursor.dtype)}


def _segments(grid: CellGrid, points: Array, rows: Array) -> Segments:
    """Those in the first so many `rows`, which are the columns of `points`."""
    own = list(points[:, 1:-1])
    cells = stored(jnp.where(jnp.isnan(own[0]), GAP, grid.cell(own)))
    (ratio, size), live = cells[1:].shape, jnp.arange(cells.shape[1]) < rows
    crosses = stored((cells[:-1] != cells[1:]) & live)
    steps = distance([axis[:-1] for axis in own], [axis[1:] for axis in own])
    steps = stored(jnp.where(crosses | ~live, 0, steps))
    before, counts = jnp.zeros((1, size), jnp.int32), crosses[0]
    if ratio > 1:
        sums = stored((jnp.tri(ratio + 1, ratio, -1) @ crosses).astype(jnp.int32))
        before, counts = sums[:-1], sums[-1]
    before, spare = stored(before + _preceding(counts)).ravel(), crosses.size
    numbers = jnp.where(crosses.ravel(), before, spare)
    places = _put(jnp.zeros(spare + 1, jnp.int32), numbers, jnp.arange(spare))
    plain = jnp.zeros(spare + 1, steps.dtype).at[before].add(steps.ravel(), **_SAFE)
    return Segments(before[-1] + crosses[-1, -1], places, plain, cells.ravel())


def _walls(
    grid: CellGrid,
    points: Array,
    segments: Segments,
    opening: Array,
    block: int,
    room: int,
    must_fit: Array,
) -> WallQueue:
    size, lanes, cells = room + 2 * block + 1, jnp.arange(block), segments.cells
    columns = points.shape[2]
    offsets = points[0].size * jnp.arange(3)[:, None] + columns * jnp.arange(4)[:, None, None]

    def search(queue: WallQueue) -> WallQueue:
        head, tail, jobs, found = queue
        segment, rank, cell, low, entry = stored(lax.dynamic_slice_in_dim(jobs, head, block, 1))
        live, first = head + lanes < tail, head + lanes <= segments.total
        segment = stored(jnp.where(live, jnp.where(first, head + lanes - 1, segment), 0))
        place = stored(_taken(segments.places, segment))
        cell = stored(jnp.where(first, _taken(cells, place), cell))
        low, entry = stored([jnp.where(first | ~live, 0, _as_float(t)) for t in (low, entry)])
        rank, final = stored([jnp.where(first, 0, rank), _taken(cells, place + columns)])
        four = stored(_taken(points.ravel(), place + offsets))
        low, entry, wall, piece, rest = next_wall(grid, four, cell, low, entry)
        after = stored(grid.cell(wall))
        full = must_fit & (tail + block > room)
        more = stored(live & (after != final) & (entry < 1) & ~full)
        own = _stacked([*wall, piece, jnp.where(more, 0, rest)])
        found = lax.dynamic_update_slice_in_dim(found, own, head, 1)
        jobs = lax.dynamic_update_slice_in_dim(jobs, _stacked([segment, rank, cell]), head, 1)
        picked, count = _picked(more)
        later = _stacked([segment, rank + 1, after, _as_int(low), _as_int(entry)])
        later = stored(later.at[:, picked].get(**_SAFE))
        jobs = lax.dynamic_update_slice_in_dim(jobs, later, tail, 1)
        return WallQueue(jnp.minimum(head + block, tail), tail + count, jobs, found)

    found = jnp.zeros((5, size), opening.dtype).at[:, 0].set(opening)
    queue = WallQueue(jnp.int32(1), segments.total + 1, jnp.zeros((5, size), jnp.int32), found)
    return lax.while_loop(lambda q: (q.head < q.tail) & (q.tail <= room + 1), search, queue)


def _visits(
    here: Cursor, visits: Array, queue: WallQueue, walls: Array, plain: Array, block: int
) -> tuple[Cursor, Array]:
    """Add those that end at the first so many `walls` of the queue to the result."""
    lanes, blocks, size = jnp.arange(block), -(-walls // block), queue.jobs.shape[1]

    def part(number: Array) -> tuple[Array, ...]:
        places = 1 + number * block + lanes
        segment, rank = lax.dynamic_slice(queue.jobs, (0, 1 + number * block), (2, block))
        return places, places <= walls, segment, rank

    def count(number: Array, counts: Array) -> Array:
        _, live, segment, _ = part(number)
        return counts.at[jnp.where(live, segment, 0)].add(live, **_SAFE)

    def place(number: Array, order: Array) -> Array:
        places, live, segment, rank = part(number)
        return _put(order, jnp.where(live, 1 + _taken(firsts, segment) + rank, size - 1), places)

    def add(number: Array, state: tuple) -> tuple:
        lines, filled, outside, visits = state
        ends = stored(lax.dynamic_slice_in_dim(order, number * block, block + 1))
        found = stored(queue.found.at[:, ends].get(**_SAFE))
        segment, rank, cell = stored(queue.jobs[:3].at[:, ends[1:]].get(**_SAFE))
        length = found[4, :-1] + jnp.where(rank, 0, _taken(plain, segment)) + found[3, 1:]
        live = number * block + lanes < walls
        length, begins = stored([jnp.where(live, length, 0), live & (cell == GAP)])
        earlier = _preceding(begins)
        picked, kept = _picked(stored((cell >= 0) & (length > 0)))
        chords = [_as_int(found[axis, 1:] - found[axis, :-1]) for axis in range(3)]
        own = _stacked([lines - 1 + earlier, cell, _as_int(length), *chords])
        own = stored(own.at[:, picked].get(**_SAFE))
        visits = lax.dynamic_update_slice_in_dim(visits, own, filled, 1)
        outside += jnp.where(cell < 0, length, 0).sum()
        return lines + earlier[-1] + begins[-1], filled + kept, outside, visits

    firsts = _preceding(lax.fori_loop(0, blocks, count, jnp.zeros(len(plain) - 1, jnp.int32)))
    order = lax.fori_loop(0, blocks, place, jnp.zeros(size, jnp.int32))
    *sums, visits = lax.fori_loop(0, blocks, add, (here.lines, here.visits, here.outside, visits))
    x, y, z, _, rest = queue.found[:, order[walls]]
    return Cursor._make([here.row, here.stop, *sums, x, y, z, rest]), visits


_SAFE: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


def _taken(values: Array, places: Array) -> Array:
    return values.at[places].get(**_SAFE)


def _put(array: Array, places: Array, values: Array) -> Array:
    return array.at[stored(places)].set(values, **_SAFE)


def _preceding(counts: Array) -> Array:
    """For each item, the sum of those before it."""
    if len(counts) <= GROUP:
        return jnp.cumsum(counts, dtype=jnp.int32) - counts
    groups = jnp.pad(counts, (0, -len(counts) % GROUP)).reshape(-1, GROUP).astype(jnp.float32)
    within = groups @ jnp.tri(GROUP, k=-1).T
    starts = _preceding(stored((within[:, -1] + groups[:, -1]).astype(jnp.int32)))
    return stored((within.astype(jnp.int32) + starts[:, None]).ravel()[: len(counts)])


def _picked(flags: Array) -> tuple[Array, Array]:
    """The places of the flags that are set, padded with zeros, and their count."""
    before, size = _preceding(flags), len(flags)
    places = _put(jnp.zeros(size + 1, jnp.int32), jnp.where(flags, before, size), jnp.arange(size))
    return places[:size], before[-1] + flags[-1]


def _stacked(rows: Sequence[Array]) -> Array:
    return stored(jnp.stack(stored(list(rows))))


def _as_int(numbers: Array) -> Array:
    return lax.bitcast_convert_type(numbers, jnp.int32)


def _as_float(numbers: Array) -> Array:
    return lax.bitcast_convert_type(numbers, jnp.float32)
