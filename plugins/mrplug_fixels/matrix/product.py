"""The connectivity matrix: the product of the streamline-by-fixel matrix with itself.

It is made a block of rows at a time, and thresholded at once, so it is never held whole.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from mrplug import Context, Fixels, MrplugError, Streamlines, Tractogram
from mrplug_fixels.layout import concatenated
from mrplug_fixels.matching import Follower
from mrplug_fixels.matrix.files import Rows, even_parts

SLICES = 32  # of the streamlines, each of which is turned to columns by one thread
LEAST_SLICE = 1 << 20  # entries
# Large pieces hold the interpreter's lock less often, but are sorted faster in cached parts.
SORTED_PAIRS, MOST_SORTED_PAIRS, SORTS = 1 << 19, 1 << 21, 1024
CACHED_PAIRS = 1 << 16
TASK_SORTS = 4
# A streamline's fixels are padded to whole runs, with a number beyond the last fixel. NumPy copies
# runs quickly, and without the interpreter's lock.
RUN = 16


def connectivity_rows(
    ctx: Context,
    tracks: Tractogram,
    fixels: Fixels,
    mask: np.ndarray | None,
    *,
    angle: float,
    threshold: float,
) -> Iterator[Rows]:
    """The streamlines are read before this returns, and the rows are made as they are asked for."""
    starts, visited = _visits(ctx, tracks, fixels, mask, angle)
    size = max(len(visited) // SLICES, LEAST_SLICE)

    def turn(lines: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        """Where each fixel's streamlines start, and those streamlines."""
        bounds = starts[lines[0] : lines[1] + 1]
        own, bounds = visited[bounds[0] : bounds[-1]], (bounds - bounds[0]).astype(np.int32)
        flags = np.ones(len(own), bool)
        columns = csr_array((flags, own, bounds), (len(bounds) - 1, len(fixels) + 1)).tocsc()
        return columns.indptr[:-1], columns.indices[: columns.indptr[-2]] + np.int32(lines[0])

    turned = ctx.each(turn, even_parts(starts, size))
    edges_of, slices = np.array([each[0] for each in turned]), [each[1] for each in turned]
    ends = edges_of.sum(axis=0, dtype=np.int64)
    del turned
    totals = np.diff(ends)
    runs, firsts = visited.view(np.uint32).reshape(-1, RUN), starts // RUN
    factors, bits = 1 / np.maximum(totals, 1).astype(np.float32), len(fixels).bit_length()
    # Even a row without streamlines counts as some work, so that a part's rows can be numbered.
    length = len(visited) / (len(starts) - 1)
    pairs = min(max(len(visited) * length / SORTS, SORTED_PAIRS), MOST_SORTED_PAIRS)
    share = max(int(pairs / length), 1)
    work = np.append(0, np.cumsum(np.maximum(totals, (share >> (31 - bits)) + 1)))

    def multiply(rows: tuple[int, int]) -> Rows:
        start, stop = rows
        spans = zip(slices, edges_of[:, start].tolist(), edges_of[:, stop].tolist())
        lines = np.concatenate([own[first:last] for own, first, last in spans])
        sizes = np.diff(edges_of[:, start : stop + 1]).ravel()
        lines = np.repeat(np.tile(np.arange(stop - start) << 32, len(slices)), sizes) | lines
        lines.sort()
        lines, bounds, found = lines & 0xFFFFFFFF, ends[start : stop + 1] - ends[start], []
        for first, last in even_parts(work[start : stop + 1] - work[start], share):
            own = lines[bounds[first] : bounds[last]]
            places, edges = _ranges(firsts.take(own), firsts.take(own + 1))
            edges = edges.take(bounds[first : last + 1] - bounds[first])
            shares = factors[start:][first:last]
            found.append(_counted(runs.take(places, 0), edges, len(fixels), shares, threshold))
        sizes, columns, values = map(np.concatenate, zip(*found))
        return sizes, columns, values

    def rows() -> Iterator[Rows]:
        with ctx.progress("fixels", len(fixels)) as advance:
            for part in ctx.parallel(multiply, even_parts(work, TASK_SORTS * share)):
                advance(len(part[0]))
                yield part

    return rows()


def _ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All numbers of these ranges, none of which is empty, and the edges between the ranges."""
    edges = np.concatenate([[0], stops - starts], dtype=np.intp).cumsum()
    steps = np.ones(edges[-1], np.intp)
    steps[edges[:-1]] = starts
    steps[edges[1:-1]] -= stops[:-1] - 1
    return steps.cumsum(), edges


def _counted(
    runs: np.ndarray, edges: np.ndarray, padding: int, factors: np.ndarray, threshold: float
) -> Rows:
    """Rows from all the fixels of their streamlines, whose `runs` lie between the `edges`.

    One sort brings equal ones together, which is faster than SciPy's product and leaves them in
    order. Shares are rounded as MRtrix3 rounds them, so that the same ones reach the threshold.
    """
    bits = padding.bit_length()
    origins = np.arange(len(edges), dtype=np.uint32) << bits
    runs |= np.repeat(origins[:-1], edges[1:] - edges[:-1])[:, None]
    keys, cuts = runs.ravel(), edges.searchsorted(np.arange(0, len(runs), CACHED_PAIRS // RUN))
    for first, last in itertools.pairwise([*(RUN * edges[cuts]).tolist(), len(keys)]):
        keys[first:last].sort()
    changes = np.ones(len(keys) + 1, bool)
    np.not_equal(keys[1:], keys[:-1], out=changes[1:-1])
    (firsts,) = changes.nonzero()
    keys = keys.take(firsts[:-1])
    values = (firsts[1:] - firsts[:-1]).astype(np.float32) * factors.take(keys >> bits)
    columns = (keys & ((1 << bits) - 1)).view(np.int32)
    (kept,) = ((values >= np.float32(threshold)) & (columns != padding)).nonzero()
    sizes = np.diff(kept.searchsorted(keys.searchsorted(origins)))
    return sizes, columns.take(kept), values.take(kept)


def _visits(
    ctx: Context, tracks: Tractogram, fixels: Fixels, mask: np.ndarray | None, angle: float
) -> tuple[np.ndarray, np.ndarray]:
    """The fixels of each streamline, as compressed sparse rows."""
    follow = Follower(ctx, tracks, fixels, angle)
    wanted = np.append(np.ones(len(fixels), bool) if mask is None else mask, False)

    def work(_: np.ndarray, batch: Streamlines) -> tuple[np.ndarray, np.ndarray]:
        keys, found = follow(batch)
        kept = wanted.take(found)
        keys = keys[kept]
        counts = np.diff(np.searchsorted(keys, np.arange(len(batch) + 1) << 32))
        added = -counts % RUN
        padded = np.full(len(keys) + added.sum(), len(fixels), np.int32)
        padded[np.arange(len(keys)) + (added.cumsum() - added).take(keys >> 32)] = found[kept]
        return counts + added, padded

    counts, found = zip(*tracks.map(ctx, work, most=follow.most))
    if not len(visited := concatenated(ctx, found)):
        raise MrplugError(follow.no_overlap() + " Or is the mask elsewhere?" * (mask is not None))
    index = np.int32 if len(visited) < 1 << 31 else np.int64
    return np.concatenate([[0], *counts]).cumsum(dtype=index), visited
