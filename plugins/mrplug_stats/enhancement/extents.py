"""The kernels of fixel enhancement. Their leading arguments come from `Slab.visits`.

Their tables have a column for each shuffle, and a power of two of rows: a mask then shows the
compiler that an index needs no check.
"""

from __future__ import annotations

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from mrplug_stats.enhancement.slabs import CHUNK, SLAB

WINDOW = 32  # levels in one call


def summed_extents(
    origins: Array,
    columns: Array,
    weights: Array,
    chunks: Array,
    owners: Array,
    count: Array,
    fixels: Array,
    shuffles: Array,
    levels: Array,
    below: Array,
    heights: Array,
    *,
    power: float,
    block: int,
) -> dict[str, Array]:
    """For each pair of a fixel and a shuffle, the sum of extent^power times height, over those of
    the WINDOW levels above `below` that the fixel reaches. So that high powers stay within
    float32, the extents are in `units` of the first."""
    steps = (below + 1 + jnp.arange(WINDOW)).astype(jnp.float32)

    def level(fixel: Array, shuffle: Array) -> Array:
        place = (fixel * levels.shape[1] + shuffle) & (levels.size - 1)
        return lax.optimization_barrier(_take(levels.ravel(), place).astype(jnp.float32))

    def terms(others: Array, shares: Array, pairs: Array) -> list[Array]:
        reached = level(others, lax.optimization_barrier(_take(shuffles, pairs))[:, None])
        return [
            jnp.where(reached[:, k, None] >= steps, shares[:, k, None], 0) for k in range(CHUNK)
        ]

    visit = origins, columns, weights, chunks, owners, count
    zeros = jnp.zeros((len(fixels), WINDOW), jnp.float32)
    extents = _add_up(terms, zeros, visit, block)
    relative = extents / jnp.maximum(extents[:, :1], 1e-37)
    gains = jnp.where(level(fixels, shuffles)[:, None] >= steps, relative**power * heights, 0)
    return {"sums": gains.sum(axis=1), "units": extents[:, 0]}


def mean_roots(
    origins: Array,
    columns: Array,
    weights: Array,
    chunks: Array,
    owners: Array,
    count: Array,
    fixels: Array,
    roots: Array,
    factors: Array,
    *,
    block: int,
) -> dict[str, Array]:
    """For each fixel and every shuffle, the weighted mean of its neighbours' `roots` (from
    `look_up`), none counted above its own. Also that mean times a factor, which is chosen by its
    share of the fixel's own root."""

    def root(fixel: Array) -> Array:
        upper_half = _take(roots, fixel & (len(roots) - 1)).astype(jnp.uint32)
        return lax.bitcast_convert_type(upper_half << 16, jnp.float32)

    def terms(others: Array, shares: Array, rows: Array) -> list[Array]:
        own = root(lax.optimization_barrier(_take(fixels, rows)))
        theirs = (root(others[:, k]) for k in range(CHUNK))
        return [jnp.where(one < own, one, own) * shares[:, k, None] for k, one in enumerate(theirs)]

    visit = origins, columns, weights, chunks, owners, count
    zeros = jnp.zeros((len(fixels), roots.shape[1]), jnp.float32)
    means = _add_up(terms, zeros, visit, block)
    bins = (means / jnp.maximum(root(fixels), 1) * (len(factors) - 1)).astype(jnp.int32)
    return {"means": means, "scaled": means * _take(factors, jnp.minimum(bins, len(factors) - 1))}


def look_up(levels: Array, roots: Array) -> dict[str, Array]:
    """Each level's root as the upper half of a float32, which is within 0.4% of it."""
    halves = ((lax.bitcast_convert_type(roots, jnp.uint32) + 0x8000) >> 16).astype(jnp.uint16)
    return {"roots": _take(lax.optimization_barrier(halves), levels.astype(jnp.int32))}


def block_size(platform: str) -> int:
    """The chunks to take at once."""
    return 128 if platform == "cpu" else SLAB


def _add_up(
    terms: Callable[[Array, Array, Array], list[Array]],
    zeros: Array,
    visit: tuple[Array, ...],
    block: int,
) -> Array:
    """Sum the terms of each owner's chunks. Written out, a chunk's sum stays in registers."""
    origins, columns, weights, chunks, owners, count = visit
    block = min(block, len(chunks) & -len(chunks))

    def add(k: Array, sums: Array) -> Array:
        lists = [lax.dynamic_slice_in_dim(array, k * block, block) for array in (chunks, owners)]
        at, places = lax.optimization_barrier(lists)
        others = _take(origins, at)[:, None] + _take(columns, at).astype(jnp.int32)
        others, shares = lax.optimization_barrier((others, _take(weights, at)))
        found = terms(others, shares, places)
        total = lax.optimization_barrier(sum(found[2::2], found[0]) + sum(found[3::2], found[1]))
        return sums.at[places].add(total, mode="promise_in_bounds", wrap_negative_indices=False)

    return jnp.asarray(lax.fori_loop(0, (count + block - 1) // block, add, zeros))


def _take(table: Array, indices: Array) -> Array:
    return table.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)
