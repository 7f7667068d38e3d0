"""The connectivity matrix: the product of the streamline-by-fixel matrix with itself.

It is made a block of rows at a time, and thresholded at once, so it is never held whole.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from mrplug import Context, Fixels, MrplugError, Streamlines, Tractogram
from mrplug_fixels.layout import concatenated
from mrplug_fixels.matching import Follower
from mrplug_fixels.matrix.files import Rows, even_parts

SLICES = 32  # of the streamlines, each of which is turned to columns by one thread
LEAST_SLICE = 1 << 20  # entries
SORTED_PAIRS = 1 << 19
TASK_SORTS = 16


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
        columns = csr_array((flags, own, bounds), (len(bounds) - 1, len(fixels))).tocsc()
        return columns.indptr, np.add(columns.indices, lines[0], out=columns.indices)

    slices = list(ctx.parallel(turn, even_parts(starts, size)))
    ends = sum((bounds for bounds, _ in slices), np.zeros(len(fixels) + 1, np.int64))
    totals = np.diff(ends)
    visits = csr_array(
        (np.ones(len(visited), bool), visited, starts), (len(starts) - 1, len(fixels))
    )
    factors, bits = 1 / np.maximum(totals, 1).astype(np.float32), len(fixels).bit_length()
    # Even a row without streamlines counts as some work, so that a part's rows can be numbered.
    share = max(SORTED_PAIRS * (len(starts) - 1) // len(visited), 1)
    work = np.append(0, np.cumsum(np.maximum(totals, (share >> (31 - bits)) + 1)))

    def multiply(rows: tuple[int, int]) -> Rows:
        start, stop = rows
        lines = np.concatenate([own[bounds[start] : bounds[stop]] for bounds, own in slices])
        sizes = np.concatenate([np.diff(bounds[start : stop + 1]) for bounds, _ in slices])
        lines = np.repeat(np.tile(np.arange(stop - start) << 32, len(slices)), sizes) | lines
        lines.sort()
        lines, bounds, found = lines.astype(np.int32), ends[start : stop + 1] - ends[start], []
        for first, last in even_parts(work[start : stop + 1] - work[start], share):
            paths = visits[lines[bounds[first] : bounds[last]]]
            sizes = np.diff(paths.indptr[bounds[first : last + 1] - bounds[first]])
            found.append(
                _counted(paths.indices, sizes, bits, factors[start:][first:last], threshold)
            )
        sizes, columns, values = map(np.concatenate, zip(*found))
        return sizes, columns, values

    def rows() -> Iterator[Rows]:
        with ctx.progress("fixels", len(fixels)) as advance:
            for part in ctx.parallel(multiply, even_parts(work, TASK_SORTS * share)):
                advance(len(part[0]))
                yield part

    return rows()


def _counted(
    columns: np.ndarray, sizes: np.ndarray, bits: int, factors: np.ndarray, threshold: float
) -> Rows:
    """Rows from all the fixels of their streamlines, of which each row has `sizes`.

    One sort brings equal ones together, which is faster than SciPy's product and leaves them in
    order. Shares are rounded as MRtrix3 rounds them, so that the same ones reach the threshold.
    """
    keys = np.repeat(np.arange(len(sizes), dtype=np.uint32) << bits, sizes)
    keys |= columns.astype(np.int32, copy=False).view(np.uint32)
    keys.sort()
    changes = np.ones(len(keys) + 1, bool)
    np.not_equal(keys[1:], keys[:-1], out=changes[1:-1])
    (firsts,) = np.nonzero(changes)
    bounds = np.searchsorted(firsts, np.append(0, np.cumsum(sizes)))
    values = np.diff(firsts).astype(np.float32) * np.repeat(factors, np.diff(bounds))
    (kept,) = np.nonzero(values >= np.float32(threshold))
    columns = (keys.take(firsts.take(kept)) & ((1 << bits) - 1)).view(np.int32)
    return np.diff(np.searchsorted(kept, bounds)), columns, values.take(kept)


def _visits(
    ctx: Context, tracks: Tractogram, fixels: Fixels, mask: np.ndarray | None, angle: float
) -> tuple[np.ndarray, np.ndarray]:
    """The fixels of each streamline, as compressed sparse rows."""
    follow = Follower(ctx, tracks, fixels, angle)
    wanted = np.append(np.ones(len(fixels), bool) if mask is None else mask, False)

    def work(_: np.ndarray, batch: Streamlines) -> tuple[np.ndarray, np.ndarray]:
        keys, found = follow(batch)
        kept = wanted.take(found)
        return np.diff(np.searchsorted(keys[kept], np.arange(len(batch) + 1) << 32)), found[kept]

    counts, found = zip(*tracks.map(ctx, work, most=follow.most))
    if not len(visited := concatenated(ctx, found)):
        raise MrplugError(follow.no_overlap() + " Or is the mask elsewhere?" * (mask is not None))
    index = np.int32 if len(visited) < 1 << 31 else np.int64
    return np.concatenate([[0], *counts]).cumsum(dtype=index), visited
