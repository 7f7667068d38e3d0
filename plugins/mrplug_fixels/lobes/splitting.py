"""The kernel that splits FODs into lobes, by the level sets of Smith et al. (2013).

A lobe spreads downhill from its summit. An axis with higher neighbours in two lobes is a border:
it counts for the lobe with the higher summit, and nothing spreads from it. The paper visits the
axes from the highest down; here all are updated together until none changes, with the same result.

Arrays have the sphere's axes first and voxels last, so that a neighbour is a whole row.
"""

from functools import reduce
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

MOST_RISE = 1.1  # of a lobe's true peak over its highest axis
MOST_LOBES = 64
NO_LOBE = 255
POSITIVE = 1 << 6  # a flag above those that say which of an axis's neighbours are higher
# A key is a height, in so many levels of the voxel's highest, above the bits of the axis's number.
# So no two are equal, and a maximum also tells where it is.
LEVELS = 1 << 19
SLOTS = 1 << 11


def split_blocks(blocks: Array, **constants: Any) -> dict[str, Array]:
    """`split_lobes` for each of several blocks, in one call."""
    return lax.map(lambda series: split_lobes(series, **constants), blocks)


def split_lobes(
    series: Array,
    *,
    basis: Array,
    axes: Array,
    areas: Array,
    neighbours: Array,
    quadrics: Array,
    least_peak: Array,
    directed: bool,
    labelled: bool,
    dilate: bool,
    bridged: bool,
) -> dict[str, Array]:
    """For SH `series` (voxels, terms): the number of lobes, and for each, from the highest down,
    its summit's axis and its moments: the integral, and if `directed`, that of its directions.

    `labelled` adds each axis's lobe. With `dilate`, an axis in no lobe goes to the nearest, and
    between equals to the highest. `bridged` adds the height of the pass between each two lobes.
    """
    heights = basis @ series.T
    own, voxels = jnp.arange(len(basis))[:, None], jnp.arange(len(series))
    highest = heights.max(axis=0)
    # As in MRtrix3, a function that is mostly negative is not taken for an FOD.
    scale = jnp.where((highest > 0) & (highest >= -heights.min(axis=0)), LEVELS / highest, 0)
    keys = jnp.ceil(jnp.maximum(heights * scale, 0)).astype(jnp.int32) * SLOTS + own
    flags = [jnp.where(_take(keys, ring) > keys, 1 << k, 0) for k, ring in enumerate(neighbours)]
    bits = jnp.where(keys >= SLOTS, reduce(jnp.bitwise_or, flags) | POSITIVE, 0)
    # Without the barrier, XLA would compare the neighbours again for each use.
    higher = lax.optimization_barrier(bits.astype(jnp.uint8))
    tops = jnp.where(higher == POSITIVE, keys, 0)
    counts, summits = _rank_summits(tops, heights, neighbours, quadrics, least_peak)
    ranks = jnp.arange(MOST_LOBES, dtype=jnp.uint8)[:, None]
    seeds = jnp.where(higher == POSITIVE, jnp.uint8(NO_LOBE), 0)
    rows = jnp.where(ranks < counts, summits, len(basis))
    labels = _spread(seeds.at[rows, voxels].set(ranks + 1, mode="drop"), higher, neighbours)
    weighted = (axes * areas[:, None]).T

    def integrate(lobe: Array, moments: Array) -> Array:
        if not directed:
            return moments.at[lobe, 0].set(areas @ jnp.where(labels == lobe, heights, 0))
        x, y, z = axes[summits[lobe]].T
        facing = axes[:, :1] * x + axes[:, 1:2] * y + axes[:, 2:] * z >= 0
        signed = jnp.where(labels == lobe, jnp.where(facing, heights, -heights), 0)
        return moments.at[lobe].set(jnp.vstack([areas @ abs(signed), weighted @ signed]))

    empty = jnp.zeros((MOST_LOBES, 4, len(series)), heights.dtype)
    results = {
        "counts": counts,
        "moments": lax.fori_loop(0, counts.max(), integrate, empty),
        "summits": summits,
    }
    if bridged:
        results["bridges"] = _bridges(labels, heights, summits, neighbours)
    if labelled:
        labels = jnp.where(labels < MOST_LOBES, labels, NO_LOBE)
        labels = _dilated(jnp.where(counts > 1, labels, 0), neighbours) if dilate else labels
        results["labels"] = labels.T
    return results


def _take(array: Array, indices: Array) -> Array:
    return array.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _spread(seeds: Array, higher: Array, neighbours: Array) -> Array:
    """Each axis's lobe, from 0. `seeds` count from 1, and `higher` has a bit for each neighbour."""

    def above(labels: Array) -> tuple[Array, Array]:
        """The least and greatest label among the higher neighbours, of those that have one."""
        seen = [jnp.where(higher & 1 << k, _take(labels, n), 0) for k, n in enumerate(neighbours)]
        return reduce(jnp.minimum, [label - 1 for label in seen]) + 1, reduce(jnp.maximum, seen)

    def update(labels: Array) -> Array:
        least, greatest = above(labels)
        return lax.optimization_barrier(jnp.where(least == greatest, least, 0) | seeds)

    def advance(state: tuple[Array, Array]) -> tuple[Array, Array]:
        before = update(update(update(state[0])))
        after = update(before)
        return after, (after ^ before).max(axis=0).max() > 0

    labels, _ = lax.while_loop(lambda state: state[1], advance, (seeds, jnp.array(True)))
    return (above(labels)[0] | seeds) - 1


def _bridges(labels: Array, heights: Array, summits: Array, neighbours: Array) -> Array:
    """(lobes, lobes, voxels), with each lobe's own height on the diagonal."""
    voxels, lobes = jnp.arange(heights.shape[1]), jnp.arange(MOST_LOBES)
    table = jnp.zeros((MOST_LOBES, MOST_LOBES, len(voxels)), heights.dtype)

    def add(k: Array, table: Array) -> Array:
        level = jnp.minimum(heights, _take(heights, neighbours[k]))
        return table.at[labels, _take(labels, neighbours[k]), voxels].max(level, mode="drop")

    table = lax.fori_loop(0, len(neighbours), add, table)
    return table.at[lobes, lobes].set(heights[summits, voxels])


def _dilated(labels: Array, neighbours: Array) -> Array:
    def widen(labels: Array) -> Array:
        beside = reduce(jnp.minimum, [_take(labels, ring) for ring in neighbours])
        return jnp.where(labels == NO_LOBE, beside, labels)

    def has_gaps(labels: Array) -> Array:
        return labels.max(axis=0).max() == NO_LOBE

    return lax.while_loop(has_gaps, widen, labels)


def _rank_summits(
    tops: Array, heights: Array, neighbours: Array, quadrics: Array, least_peak: Array
) -> tuple[Array, Array]:
    """How many of these keys are high enough, and their axes, from the highest."""
    voxels = jnp.arange(heights.shape[1])

    def highest(tops: Array) -> tuple[Array, Array]:
        # Floats of the same bits are in the same order, and their maximum is much faster.
        key = lax.bitcast_convert_type(tops.max(axis=0), jnp.int32) - (1 << 23)
        axis = key & (SLOTS - 1)
        return axis, jnp.where(key >= SLOTS, heights[axis, voxels], -1)

    def take(state: tuple[Array, ...]) -> tuple[Array, ...]:
        axis, top, tops, counts, summits = state
        rises = heights[neighbours[:, axis], voxels] - top
        peak = top + _excess(*(quadrics[axis] * rises.T[:, None]).sum(axis=2).T)
        kept = (jnp.minimum(peak, MOST_RISE * top) >= least_peak) & (counts < MOST_LOBES)
        summits = summits.at[counts, voxels].set(axis, mode="drop")
        tops = tops.at[axis, voxels].set(0)
        return *highest(tops), tops, counts + kept, summits

    def more(state: tuple[Array, ...]) -> Array:
        return ((MOST_RISE * state[1] >= least_peak) & (state[3] < MOST_LOBES)).any()

    # The offset keeps the keys clear of subnormal numbers, which a processor may take for zero.
    tops = lax.bitcast_convert_type(tops + (1 << 23), jnp.float32)
    counts, summits = (
        jnp.zeros(size, jnp.int32) for size in (len(voxels), (MOST_LOBES, len(voxels)))
    )
    start: tuple[Array, ...] = *highest(tops), tops, counts, summits
    *_, counts, summits = lax.while_loop(more, take, start)
    return counts, summits


def _excess(x: Array, y: Array, xx: Array, xy: Array, yy: Array) -> Array:
    """The height of the maximum of a quadric with these terms; 0 if it has none."""
    determinant = 4 * xx * yy - xy**2
    capped = (determinant > 0) & (xx < 0)
    return jnp.where(capped, (xy * x * y - yy * x**2 - xx * y**2) / determinant, 0)
