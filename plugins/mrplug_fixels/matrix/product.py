"""The connectivity matrix: the product of the streamline-by-fixel matrix with itself.

It is made a block of rows at a time, and thresholded at once, so it is never held whole.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from mrplug import Context, Fixels, MrplugError, Streamlines, Tractogram
from mrplug_fixels.matching import Follower
from mrplug_fixels.matrix.files import Rows, even_parts

SLICES = 32  # of the streamlines, each of which is turned to columns by one thread
LEAST_SLICE = 1 << 20  # entries
BLOCK_PAIRS = 1 << 23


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
    ones = np.ones(len(visited), np.uint16 if totals.max() < 1 << 16 else np.uint32)
    visits = csr_array((ones, visited, starts), (len(starts) - 1, len(fixels)))
    factors = 1 / np.maximum(totals, 1).astype(np.float32)

    def multiply(rows: tuple[int, int]) -> Rows:
        (start, stop), count = rows, rows[1] - rows[0]
        lines = np.concatenate([own[bounds[start] : bounds[stop]] for bounds, own in slices])
        sizes = np.concatenate([np.diff(bounds[start : stop + 1]) for bounds, _ in slices])
        owners = np.repeat(np.tile(np.arange(count, dtype=np.int32), len(slices)), sizes)
        chosen = csr_array((ones[: len(lines)], (owners, lines)), (count, visits.shape[0]))
        return _thresholded(chosen @ visits, factors[start:stop], threshold)

    def rows() -> Iterator[Rows]:
        parts = even_parts(ends, max(BLOCK_PAIRS * (len(starts) - 1) // len(visited), 1))
        with ctx.progress("fixels", len(fixels)) as advance:
            for part in ctx.parallel(multiply, parts):
                advance(len(part[0]))
                yield part

    return rows()


def _thresholded(shared: csr_array, factors: np.ndarray, threshold: float) -> Rows:
    """Shares are rounded as MRtrix3 rounds them, so that the same ones reach the threshold."""
    sizes = np.diff(shared.indptr)
    values = np.repeat(factors, sizes) * shared.data.astype(np.float32)
    kept = values >= np.float32(threshold)
    # One sort of row, column and count together is several times faster than SciPy's of each row.
    low = int(shared.data.max(initial=0)).bit_length()
    high = low + int(shared.shape[1]).bit_length()
    keys = np.repeat(np.arange(len(sizes)) << high, sizes)
    keys |= shared.indices.astype(np.int64) << low
    keys |= shared.data
    keys = keys if kept.all() else keys[kept]
    keys.sort()
    sizes = np.diff(np.searchsorted(keys, np.arange(len(sizes) + 1) << high))
    values = np.repeat(factors, sizes) * (keys & ((1 << low) - 1)).astype(np.float32)
    return sizes, ((keys & ((1 << high) - 1)) >> low).astype(np.int32), values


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
    places = np.cumsum([0, *map(len, found)])
    if not places[-1]:
        raise MrplugError(follow.no_overlap() + " Or is the mask elsewhere?" * (mask is not None))
    visited = np.empty(places[-1], np.int32)
    for _ in ctx.parallel(
        lambda k: np.copyto(visited[places[k] : places[k + 1]], found[k]), range(len(found))
    ):
        pass
    index = np.int32 if places[-1] < 1 << 31 else np.int64
    return np.concatenate([[0], *counts]).cumsum(dtype=index), visited
