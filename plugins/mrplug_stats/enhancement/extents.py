"""The connectivity matrix in slabs of rows, and the kernel that sums a fixel's extents."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mrplug import Context, pad_rows
from mrplug_stats.enhancement.interface import BATCH

CHUNK = 32  # entries; a row is padded to whole chunks
SLAB = 1 << 16  # chunks
WINDOW = 32  # levels in one call
PAIRS = 1 << 14  # of a row and a shuffle, in one call

# From a range of rows to their starts (from 0), columns and values.
ReadRows = Callable[[int, int], tuple[np.ndarray, np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Slab:
    """The rows of some `fixels`, shortest first, so that rows taken together end together.

    Their weights are shares of their `sums`, and `own` is the share of the fixel itself. `tables`
    are on the device: the chunks' columns and weights, and each row's first chunk, number of
    chunks and fixel.
    """

    fixels: np.ndarray
    sums: np.ndarray
    own: np.ndarray
    tables: tuple[Any, ...]


def make_slabs(
    ctx: Context, starts: np.ndarray, read: ReadRows, inside: np.ndarray, power: float
) -> list[Slab]:
    """Of the matrix to this `power`, with the fixels that are `inside` alone, numbered anew."""
    numbers = np.where(inside, np.cumsum(inside) - 1, -1).astype(np.int32)

    def make(span: tuple[int, int]) -> Slab | None:
        bounds, columns, values = read(*span)
        lengths, fixels = np.diff(bounds), numbers[slice(*span)]
        if not inside.all():
            columns = numbers[columns]
            kept = (columns >= 0) & np.repeat(fixels >= 0, lengths)
            lengths = np.diff(np.r_[0, np.cumsum(kept)][bounds])
            columns, values = columns[kept], values[kept]
        return _slab(ctx, fixels, lengths, columns, values**power) if len(values) else None

    spans = _spans(-(-np.diff(starts) // CHUNK))
    return [slab for slab in ctx.parallel(make, spans) if slab]


def _spans(chunks: np.ndarray) -> Iterator[tuple[int, int]]:
    totals, start = np.r_[0, np.cumsum(chunks)], 0
    while start < len(chunks):
        stop = max(int(np.searchsorted(totals, totals[start] + SLAB)) - 1, start + 1)
        yield start, stop
        start = stop


def _slab(
    ctx: Context, fixels: np.ndarray, lengths: np.ndarray, columns: np.ndarray, weights: np.ndarray
) -> Slab:
    fixels, lengths = fixels[lengths > 0], lengths[lengths > 0]
    bounds, counts = np.cumsum(lengths) - lengths, -(-lengths // CHUNK)
    sums = np.add.reduceat(weights, bounds, dtype=np.float64).clip(1e-30)
    shares = weights / np.repeat(sums.astype(np.float32), lengths)
    own = np.add.reduceat(shares * (columns == np.repeat(fixels, lengths)), bounds)
    # The last chunk stays empty, for rows that have ended. Few sizes mean few compilations.
    size = next(SLAB << k >> 6 for k in (0, 3, *range(6, 32)) if SLAB << k >> 6 > counts.sum())
    first = np.cumsum(counts) - counts
    filled = np.zeros(size, np.int8)
    filled[: counts.sum()] = CHUNK
    filled[first + counts - 1] = lengths - (counts - 1) * CHUNK
    used = np.arange(CHUNK, dtype=np.int8) < filled[:, None]
    places, padded = np.zeros(used.shape, np.int32), np.zeros(used.shape, np.float32)
    places[used], padded[used] = columns * BATCH, shares
    order = np.argsort(counts, kind="stable")
    rows = pad_rows(np.column_stack([first, counts, fixels])[order].astype(np.int32), size)
    tables = tuple(map(ctx.upload, (places, padded, rows)))
    return Slab(fixels[order], sums[order], own[order], tables)


def summed_extents(
    columns: Array,
    weights: Array,
    rows: Array,
    levels: Array,
    pairs: Array,
    count: Array,
    below: Array,
    heights: Array,
    *,
    power: float,
    block: int,
) -> dict[str, Array]:
    """For the first `count` of the `pairs`, each a row times BATCH plus a shuffle: the sum of
    extent^power times height, over those of the WINDOW levels above `below` that the fixel reaches.
    """
    steps = (below + 1 + jnp.arange(WINDOW)).astype(jnp.float32)

    def one_block(k: Array, sums: Array) -> Array:
        chosen = lax.dynamic_slice_in_dim(pairs, k * block, block)
        first, chunks, fixels = _take(rows, chosen // BATCH).T
        first, chunks, shuffles = lax.optimization_barrier((first, chunks, chosen % BATCH))

        def add_chunk(j: Array, extents: Array) -> Array:
            at = lax.optimization_barrier(jnp.where(j < chunks, first + j, len(columns) - 1))
            reached = _take(levels, _take(columns, at) + shuffles[:, None]).astype(jnp.float32)
            reached, shares = lax.optimization_barrier((reached, _take(weights, at)))
            terms = [
                jnp.where(reached[:, i, None] >= steps, shares[:, i, None], 0) for i in range(CHUNK)
            ]
            while len(terms) > 1:
                terms = [one + other for one, other in zip(terms[::2], terms[1::2])]
            return extents + terms[0]

        extents = lax.fori_loop(0, chunks.max(), add_chunk, jnp.zeros((block, WINDOW), jnp.float32))
        own = _take(levels, fixels * BATCH + shuffles).astype(jnp.float32)
        gains = jnp.where(own[:, None] >= steps, extents**power * heights, 0)
        return lax.dynamic_update_slice_in_dim(sums, gains.sum(axis=1), k * block, 0)

    blocks = (count + block - 1) // block
    return {"sums": lax.fori_loop(0, blocks, one_block, jnp.zeros(len(pairs), jnp.float32))}


def _take(table: Array, indices: Array) -> Array:
    return table.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)
