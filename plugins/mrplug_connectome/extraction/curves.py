"""Kernels that average streamlines, and that resample a curve at a fixed step."""

import jax
import jax.numpy as jnp
from jax import Array, lax

WALK_STEPS = 64
SUBDIVISIONS = 64


def summed(
    points: Array,
    starts: Array,
    counts: Array,
    weights: Array,
    edges: Array,
    reverse: Array,
    centres: Array,
    *,
    places: int,
    by_centres: bool,
) -> dict[str, Array]:
    """Weighted sums of streamlines sampled at `places` places, for each of the rising `edges`.

    A streamline runs backwards where `reverse` says so, or with `by_centres`, where it comes
    nearest to its second centre before its first.
    """
    if by_centres:
        first, second = (_nearest_row(points, starts, centres[:, end]) for end in (0, 1))
        reverse, weights = second < first, weights * (first != second)
    weights *= counts > 0
    points = jnp.nan_to_num(points)

    def sampled(start: Array, count: Array, weight: Array, backwards: Array) -> Array:
        last = jnp.maximum(count - 1, 0)
        position = last * jnp.arange(places, dtype=points.dtype) / places
        position = jnp.where(backwards, last - position, position)
        lower = jnp.floor(position)
        share = (position - lower)[:, None]
        rows = start + lower.astype(jnp.int32)
        before, after = (points.at[rows + k].get(mode="promise_in_bounds") for k in (0, 1))
        return weight * (before + share * (after - before))

    samples = jax.vmap(sampled)(starts, counts, weights, reverse)
    return {
        "sums": jax.ops.segment_sum(samples, edges, len(edges), indices_are_sorted=True),
        "weights": weights,
    }


def _nearest_row(points: Array, starts: Array, centres: Array) -> Array:
    rows = jnp.arange(len(points))
    owners = jnp.searchsorted(starts, rows, side="right") - 1
    distances = jnp.nan_to_num(jnp.sum((points - centres[owners]) ** 2, axis=1), nan=jnp.inf)
    least = jax.ops.segment_min(distances, owners, len(starts))
    return jax.ops.segment_min(
        jnp.where(distances == least[owners], rows, len(rows)), owners, len(starts)
    )


def anchored(sums: Array, weights: Array, centres: Array) -> dict[str, Array]:
    """Mean curves with their first and last quarters blended into the centres, cut in the middle.

    Both halves run outwards; the shorter repeats its end. The other results start a walk.
    """

    def halves(total: Array, weight: Array, ends: Array) -> Array:
        places = len(total)
        index = jnp.arange(places, dtype=total.dtype)[:, None]
        curve = total / weight
        for end, distance in zip(ends, (index, places - 1 - index)):
            share = jnp.minimum(distance / (places // 4), 1)
            curve = share * curve + (1 - share) * end
        middle = (places + 1) // 2
        outwards = jnp.arange(middle + 1)
        return jnp.stack(
            [curve[middle - outwards], curve[jnp.minimum(middle + outwards, places - 1)]]
        )

    both = jax.vmap(halves)(sums, weights, centres).reshape(2 * len(sums), -1, 3)
    return {"halves": both, "indices": jnp.zeros(len(both), jnp.int32), "vertices": both[:, 0]}


def walked(curves: Array, indices: Array, vertices: Array, *, step: Array) -> dict[str, Array]:
    """Some moves along each curve, from the point `indices` and the last vertex placed.

    A move passes a point that is under a step away, or places a vertex. The curve's end is always
    a vertex, after which the index is past the curve.
    """

    def walk(curve: Array, index: Array, vertex: Array) -> dict[str, Array]:
        last = len(curve) - 1

        def move(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple]:
            index, vertex = state
            here, ahead = curve[jnp.minimum(index, last)], curve[jnp.minimum(index + 1, last)]
            passes = (index < last) & (jnp.sum((ahead - vertex) ** 2) < step**2)
            placed = (index <= last) & ~passes
            point = jnp.where(index < last, _one_step_on(here, ahead, vertex, step), here)
            index += passes | (index == last)
            return (index, jnp.where(placed, point, vertex)), (point, placed)

        (index, vertex), (points, placed) = lax.scan(move, (index, vertex), length=WALK_STEPS)
        return {"indices": index, "vertices": vertex, "points": points, "placed": placed}

    return jax.vmap(walk)(curves, indices, vertices)


def _one_step_on(here: Array, ahead: Array, vertex: Array, step: Array) -> Array:
    """Where the segment leaves the sphere of radius `step` about `vertex`."""
    along, back = ahead - here, here - vertex
    a, b, c = jnp.sum(along**2), jnp.sum(along * back), jnp.sum(back**2) - step**2
    share = (jnp.sqrt(jnp.maximum(b**2 - a * c, 0)) - b) / jnp.maximum(a, 1e-30)
    # MRtrix3 bisects six times. Rounding alike keeps the vertices from drifting apart from its.
    rounded = (jnp.clip(jnp.floor(share * SUBDIVISIONS), 0, SUBDIVISIONS - 1) + 0.5) / SUBDIVISIONS
    return here + jnp.where(a < (8 * step) ** 2, rounded, share) * along
