"""The nearest point of a polyhedral cone, by a dual active-set method.

Goldfarb and Idnani, Mathematical Programming 27:1, 1983, with the projector and the pseudo-inverse
kept as dense matrices of fixed size, so that every step is one rank-one update. All arrays but the
constraints may have a further, last axis of voxels.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mrplug.maths import orthogonalise
from mrplug_tensor.fitting.voxel_algebra import counting, times

STEPS_PER_UNKNOWN = 60
URGENCY = 1e6


class _State(NamedTuple):
    point: Array
    projector: Array  # onto the space that the active constraints leave free
    inverse: Array  # the pseudo-inverse of their normals, a row per slot
    active: Array  # the constraint in each slot, or -1
    multipliers: Array
    entering: Array  # the broken constraint that is being added, or -1 when there is none
    gained: Array  # its multiplier so far
    steps: Array


def project(start: Array, to_x: Array, constraints: Array, likely: Array) -> tuple[Array, ...]:
    """The z nearest to `start` with `constraints @ to_x @ z >= 0`.

    Also returns the constraints that hold with equality (-1 in unused slots), and whether the
    search converged. It tries those that are `likely` to be among them first.
    """
    scale = lax.stop_gradient(jnp.max(abs(constraints @ times(to_x, start)), axis=0))
    active = _search(*lax.stop_gradient((start, to_x)), scale, constraints, likely)
    # Projecting afresh sheds the rounding of the updates, and makes the result differentiable.
    rows = jnp.where(active >= 0, constraints.T[:, active], 0)
    normals = reduce(jnp.add, [row[:, None] * part for row, part in zip(rows, to_x)])
    rest = orthogonalise(jnp.concatenate([normals, start[None]]), len(start))[0][-1]
    worst = jnp.min(constraints @ times(to_x, rest), axis=0)
    return rest, active, worst >= -(jnp.finfo(start.dtype).eps ** 0.4) * scale


def _first_lowest(scores: Array) -> Array:
    """Marks the first minimum along the first axis. Two reductions are faster than one argmin."""
    order = counting(len(scores), scores.ndim)
    return order == jnp.min(jnp.where(scores == scores.min(axis=0), order, len(scores)), axis=0)


def _search(start: Array, to_x: Array, scale: Array, constraints: Array, likely: Array) -> Array:
    size = len(start)
    tiny = jnp.finfo(start.dtype).eps ** 0.7
    indices = counting(len(constraints), start.ndim)
    is_likely = reduce(jnp.logical_or, [indices == k for k in likely])
    urgency = jnp.where(is_likely, jnp.float32(URGENCY), 1)
    low = (1 << len(constraints).bit_length()) - 1

    def most_broken(point: Array, active: Array) -> Array:
        # With its index in the low bits of its score, a plain maximum finds the constraint.
        excess = (constraints @ (times(to_x, point) / (-tiny * scale))).astype(jnp.float32)
        bits = lax.bitcast_convert_type(excess * urgency, jnp.int32)
        key = jnp.max(jnp.where(excess > 1, bits & ~low | indices, -1), axis=0)
        worst = jnp.where(key < 0, -1, key & low)
        return jnp.where(jnp.min(abs(active - worst), axis=0) > 0, worst, -1)

    def step(state: _State) -> _State:
        normal = jnp.sum(to_x * constraints.T[:, state.entering][:, None], axis=0)
        direction, shares = times(state.projector, normal), times(state.inverse, normal)
        # Projecting twice keeps rounding from growing when the normals are nearly dependent.
        direction = times(state.projector, direction)
        square = jnp.sum(direction**2, axis=0)
        free = (square > tiny**1.5 * jnp.sum(normal**2, axis=0)) & (state.active.min(axis=0) < 0)
        full = jnp.where(free, -jnp.sum(normal * state.point, axis=0) / square, jnp.inf)
        limits = jnp.where((state.active >= 0) & (shares > 0), state.multipliers / shares, jnp.inf)
        # Either the entering constraint is met, or first an active one's multiplier reaches zero.
        adds = full <= limits.min(axis=0)
        length = jnp.minimum(full, limits.min(axis=0))
        moves = jnp.isfinite(length) & (state.entering >= 0)
        length = jnp.where(moves, length, 0)
        here = _first_lowest(jnp.where(adds, state.active, limits)) & moves

        leaving = jnp.sum(jnp.where(here[:, None], state.inverse, 0), axis=0)
        row = jnp.where(adds, direction, leaving)
        scaled = row * jnp.where(moves, 1 / jnp.sum(row**2, axis=0), 0)
        column = jnp.where(adds, here - shares, -times(state.inverse, leaving))
        point = state.point + jnp.where(free, length, 0) * direction
        gained = state.gained + length
        active = jnp.where(here, jnp.where(adds, state.entering, -1), state.active)
        return _State(
            point,
            state.projector + jnp.where(adds, -row, row)[:, None] * scaled,
            state.inverse + column[:, None] * scaled,
            active,
            jnp.where(here, gained * adds, jnp.maximum(state.multipliers - length * shares, 0)),
            jnp.where(moves, jnp.where(adds, most_broken(point, active), state.entering), -1),
            jnp.where(adds, 0, gained),
            state.steps + 1,
        )

    def unfinished(state: _State) -> Array:
        return (state.entering.max() >= 0) & (state.steps < STEPS_PER_UNKNOWN * size)

    empty, zeros, none = jnp.full_like(likely, -1), jnp.zeros_like(start), jnp.zeros_like(to_x)
    identity = none + (counting(size, to_x.ndim) == counting(size, start.ndim))
    entering = most_broken(start, empty)
    first = _State(start, identity, none, empty, zeros, entering, zeros[0], jnp.int32(0))
    return lax.while_loop(unfinished, step, first).active
