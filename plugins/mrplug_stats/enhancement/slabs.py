"""The connectivity matrix on the device: slabs of rows, each row padded to whole chunks."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mrplug import Context, pad_rows

CHUNK = 32  # entries
SLAB = 1 << 17  # chunks
SIZES = [SLAB // 32, SLAB // 4, *(int(SLAB * 1.125**k) // 2048 * 2048 for k in range(100))]

# From a range of rows to their starts (from 0), columns and values.
ReadRows = Callable[[int, int], tuple[np.ndarray, np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class MatrixSlab:
    """The rows of some `fixels`. Each has `counts` chunks from the `first` on.

    For each chunk, the `tables` hold an origin, its columns as 16 bits from there, and its weights
    as shares of the rows' `sums`.
    """

    fixels: np.ndarray
    first: np.ndarray
    counts: np.ndarray
    sums: np.ndarray
    tables: tuple[Any, ...]

    @property
    def capacity(self) -> int:
        """The most rows in one call of a kernel."""
        return next((size for size in (1 << 10, 1 << 12) if size >= len(self.fixels)), 1 << 14)

    @cached_property
    def whole(self) -> list[tuple[slice, tuple[Any, ...]]]:
        """The visits to all rows."""
        return list(self.visits(np.arange(len(self.fixels))))

    def visits(self, rows: np.ndarray) -> Iterator[tuple[slice, tuple[Any, ...]]]:
        """Parts of `rows`, each with a kernel's leading arguments: the slab, the chunks to visit,
        the place in that part of each chunk's row, the number of chunks, and the rows' fixels."""
        size, counts = len(self.tables[0]), self.counts[rows]
        for part in _runs(counts, size, self.capacity):
            lengths = counts[part]
            owners = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
            shifts = self.first[rows[part]] - (np.cumsum(lengths, dtype=np.int32) - lengths)
            chunks = np.arange(len(owners), dtype=np.int32) + shifts.take(owners)
            lists = pad_rows(chunks, size, size - 1), pad_rows(owners, size, 0)
            fixels = pad_rows(self.fixels[rows[part]], self.capacity)
            yield part, (*self.tables, *lists, np.int32(len(chunks)), fixels)


def make_slabs(
    ctx: Context, starts: np.ndarray, read: ReadRows, inside: np.ndarray, power: float
) -> list[MatrixSlab]:
    """Of the matrix to this `power`, with the fixels that are `inside` alone, numbered anew."""
    numbers = np.where(inside, np.cumsum(inside) - 1, -1).astype(np.int32)

    def make(span: slice) -> MatrixSlab | None:
        bounds, columns, values = read(span.start, span.stop)
        lengths, fixels = np.diff(bounds), numbers[span]
        if not inside.all():
            columns = numbers[columns]
            kept = (columns >= 0) & np.repeat(fixels >= 0, lengths)
            lengths = np.diff(np.r_[0, np.cumsum(kept)][bounds])
            columns, values = columns[kept], values[kept]
        return _slab(ctx, fixels, lengths, columns, values**power) if len(values) else None

    spans = _runs(-(-np.diff(starts) // CHUNK), SLAB * 15 // 16, len(starts))
    return [slab for slab in ctx.parallel(make, spans) if slab]


def _runs(counts: np.ndarray, chunks: int, rows: int) -> Iterator[slice]:
    """Runs of rows that hold no more than so many chunks and rows."""
    totals, start = np.r_[0, np.cumsum(counts)], 0
    while start < len(counts):
        stop = int(np.searchsorted(totals, totals[start] + chunks, side="right")) - 1
        stop = min(max(stop, start + 1), start + rows)
        yield slice(start, stop)
        start = stop


def _slab(
    ctx: Context, fixels: np.ndarray, lengths: np.ndarray, columns: np.ndarray, weights: np.ndarray
) -> MatrixSlab:
    fixels, bounds = fixels[lengths > 0], (np.cumsum(lengths) - lengths)[lengths > 0]
    sums = np.add.reduceat(weights, bounds, dtype=np.float64).clip(1e-30)
    # A row is cut where its columns pass to another page, and each piece fills whole chunks.
    pages = columns >> 16
    cuts = np.union1d(bounds, np.flatnonzero(pages[1:] != pages[:-1]) + 1)
    entries = np.diff(cuts, append=len(columns))
    chunks = -(-entries // CHUNK)
    counts, total = np.add.reduceat(chunks, np.searchsorted(cuts, bounds)), chunks.sum()
    # The last chunk stays empty, to pad the lists of chunks. Few sizes mean few compilations.
    size = next(size for size in SIZES if size > total)
    filled = pad_rows(np.full(total, CHUNK, np.int8), size)
    filled[np.cumsum(chunks) - 1] = entries - (chunks - 1) * CHUNK
    used = np.arange(CHUNK, dtype=np.int8) < filled[:, None]
    places, shares = np.zeros(used.shape, np.uint16), np.zeros(used.shape, np.float32)
    places[used], shares[used] = columns.astype(np.uint16), weights
    shares[:total] /= np.repeat(sums.astype(np.float32), counts)[:, None]
    origins = pad_rows(np.repeat(pages[cuts] << 16, chunks).astype(np.int32), size)
    first, counts = (np.cumsum(counts) - counts).astype(np.int32), counts.astype(np.int32)
    return MatrixSlab(
        fixels, first, counts, sums, tuple(map(ctx.upload, (origins, places, shares)))
    )
