"""The kernel that splits FODs into lobes: each axis belongs to the summit that it climbs to.

Arrays have the sphere's axes first and voxels last, so that a neighbour is a whole row.
"""

from functools import reduce

import jax.numpy as jnp
from jax import Array, lax

LEAST_PEAK = 0.1
MOST_RISE = 1.1  # of a lobe's true peak over its highest axis
MOST_LOBES = 32
NO_LOBE = 255
DOUBLINGS = 6  # a climb of 64 steps, where the farthest axis is 24 steps away
# A key is a height, in so many levels of the voxel's highest, above the bits of the axis's number.
# So no two are equal, and a maximum also tells where it is.
LEVELS = 1 << 19
SLOTS = 1 << 11


def split_lobes(
    series: Array, *, basis: Array, areas: Array, neighbours: Array, quadrics: Array, dilate: bool
) -> dict[str, Array]:
    """For SH `series` (voxels, terms): the number of lobes, their integrals, and each axis's lobe.

    With `dilate`, an axis in no lobe goes to the nearest, and between equals to the highest.
    """
    heights = basis @ series.T
    own, voxels = jnp.arange(len(basis))[:, None], jnp.arange(len(series))
    highest = heights.max(axis=0)
    # As in MRtrix3, a function that is mostly negative is not taken for an FOD.
    scale = jnp.where((highest > 0) & (highest >= -heights.min(axis=0)), LEVELS / highest, 0)
    keys = jnp.maximum(heights * scale, 0).astype(jnp.int32) * SLOTS + own
    best = reduce(jnp.maximum, [_take(keys, ring) for ring in neighbours], keys)
    above = jnp.where(keys < SLOTS, own, best & (SLOTS - 1))
    summits = jnp.where(above == own, keys, 0)
    counts, labels = _number_summits(summits, heights, neighbours, quadrics)
    ends = (above * len(voxels) + voxels).astype(jnp.uint32)
    ends = lax.fori_loop(0, DOUBLINGS, lambda _, ends: _take(ends.ravel(), ends), ends)
    labels = _take(labels.ravel(), ends)

    def integrate(lobe: Array, integrals: Array) -> Array:
        return integrals.at[lobe].set(areas @ jnp.where(labels == lobe, heights, 0))

    empty = jnp.zeros((MOST_LOBES, len(series)), heights.dtype)
    integrals = lax.fori_loop(0, counts.max(), integrate, empty)
    if dilate:
        labels = _dilated(jnp.where(counts > 1, labels, 0), neighbours)
    return {"counts": counts, "integrals": integrals.T, "labels": labels.T}


def _take(array: Array, indices: Array) -> Array:
    return array.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _dilated(labels: Array, neighbours: Array) -> Array:
    def widen(labels: Array) -> Array:
        beside = reduce(jnp.minimum, [_take(labels, ring) for ring in neighbours])
        return jnp.where(labels == NO_LOBE, beside, labels)

    def has_gaps(labels: Array) -> Array:
        return labels.max(axis=0).max() == NO_LOBE

    return lax.while_loop(has_gaps, widen, labels)


def _number_summits(
    summits: Array, heights: Array, neighbours: Array, quadrics: Array
) -> tuple[Array, Array]:
    """How many of these keys are high enough, and labels that number those from the highest."""
    voxels = jnp.arange(heights.shape[1])

    def highest(summits: Array) -> tuple[Array, Array]:
        # Floats of the same bits are in the same order, and their maximum is much faster.
        key = lax.bitcast_convert_type(summits.max(axis=0), jnp.int32)
        axis = key & (SLOTS - 1)
        return axis, jnp.where(key >= SLOTS, heights[axis, voxels], 0)

    def take(state: tuple[Array, ...]) -> tuple[Array, ...]:
        axis, top, summits, counts, labels = state
        rises = heights[neighbours[:, axis], voxels] - top
        peak = top + _excess(*(quadrics[axis] * rises.T[:, None]).sum(axis=2).T)
        kept = (jnp.minimum(peak, MOST_RISE * top) >= LEAST_PEAK) & (counts < MOST_LOBES)
        rows = jnp.where(kept, axis, len(labels))
        labels = labels.at[rows, voxels].set(counts.astype(jnp.uint8), mode="drop")
        summits = summits.at[axis, voxels].set(0)
        return *highest(summits), summits, counts + kept, labels

    def more(state: tuple[Array, ...]) -> Array:
        return ((MOST_RISE * state[1] >= LEAST_PEAK) & (state[3] < MOST_LOBES)).any()

    summits = lax.bitcast_convert_type(summits, jnp.float32)
    counts, labels = jnp.zeros(len(voxels), jnp.int32), jnp.full(heights.shape, NO_LOBE, jnp.uint8)
    start: tuple[Array, ...] = *highest(summits), summits, counts, labels
    *_, counts, labels = lax.while_loop(more, take, start)
    return counts, labels


def _excess(x: Array, y: Array, xx: Array, xy: Array, yy: Array) -> Array:
    """The height of the maximum of a quadric with these terms; 0 if it has none."""
    determinant = 4 * xx * yy - xy**2
    capped = (determinant > 0) & (xx < 0)
    return jnp.where(capped, (xy * x * y - yy * x**2 - xx * y**2) / determinant, 0)
