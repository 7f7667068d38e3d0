"""The nearest point of a polyhedral cone, by a dual active-set method.

Goldfarb and Idnani, Mathematical Programming 27:1, 1983, with the projector and the pseudo-inverse
kept as dense matrices of fixed size, so that every step is one rank-one update.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mrplug_tensor.qr import orthogonalise

STEPS_PER_UNKNOWN = 60


class _State(NamedTuple):
    point: Array
    operators: Array  # the projector onto the free space, above the active normals' pseudo-inverse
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
    frozen = lax.stop_gradient((start, to_x))
    active, converged = _search(*frozen, constraints, likely)
    # Projecting afresh sheds the rounding of the updates, and makes the result differentiable.
    normals = jnp.where(active[:, None] >= 0, constraints[active] @ to_x, 0)
    return orthogonalise(jnp.vstack([normals, start]), len(start))[0][-1], active, converged


def _times(matrix: Array, vector: Array) -> Array:
    """A product that XLA fuses under `vmap`, where a batch of tiny `dot`s would be slow."""
    return jnp.sum(matrix * vector, axis=1)


def _search(start: Array, to_x: Array, constraints: Array, likely: Array) -> tuple[Array, Array]:
    size = len(start)
    slots = jnp.arange(size)
    tiny = jnp.finfo(start.dtype).eps ** 0.7
    slack = tiny * jnp.max(abs(constraints @ _times(to_x, start)))

    indices = jnp.arange(len(constraints), dtype=jnp.int32)
    urgency = jnp.where((indices[:, None] == likely).any(axis=1), 1e6, 1).astype(start.dtype)

    def most_broken(point: Array, active: Array) -> Array:
        values = constraints @ _times(to_x, point)
        scores = jnp.where(values < -slack, values * urgency, 0)
        # Two plain reductions are faster than one argmin.
        worst = jnp.max(jnp.where((scores == scores.min()) & (scores < 0), indices, -1))
        return jnp.where((active != worst).all(), worst, -1)

    def step(state: _State) -> _State:
        normal = _times(to_x.T, constraints[state.entering])
        direction, shares = jnp.split(_times(state.operators, normal), 2)
        square = jnp.sum(direction**2)
        free = (square > tiny**1.5 * jnp.sum(normal**2)) & (state.active < 0).any()
        full = jnp.where(free, -jnp.sum(normal * state.point) / square, jnp.inf)
        limits = jnp.where((state.active >= 0) & (shares > 0), state.multipliers / shares, jnp.inf)
        # Either the entering constraint is met, or first an active one's multiplier reaches zero.
        adds = full <= limits.min()
        length = jnp.minimum(full, limits.min())
        stuck = ~jnp.isfinite(length)
        length = jnp.where(stuck, 0, length)
        slot = jnp.where(adds, jnp.argmin(state.active), jnp.argmin(limits))
        here = (slots == slot) & ~stuck

        leaving = state.operators[size + slot]
        overlap = _times(state.operators[size:], leaving)
        row = jnp.where(adds, direction, leaving)
        column = jnp.concatenate(
            [jnp.where(adds, -row, row), jnp.where(adds, here - shares, -overlap)]
        )
        scale = jnp.where(stuck, 0, 1 / jnp.sum(row**2))
        point = state.point + jnp.where(free, length, 0) * direction
        gained = state.gained + length
        active = jnp.where(here, jnp.where(adds, state.entering, -1), state.active)
        return _State(
            point,
            state.operators + (column * scale)[:, None] * row,
            active,
            jnp.where(here, gained * adds, jnp.maximum(state.multipliers - length * shares, 0)),
            jnp.where(stuck, -1, jnp.where(adds, most_broken(point, active), state.entering)),
            jnp.where(adds, 0, gained),
            state.steps + 1,
        )

    empty, zeros = jnp.full(size, -1, jnp.int32), jnp.zeros_like(start)
    operators = jnp.eye(2 * size, size, dtype=start.dtype)
    first = _State(start, operators, empty, zeros, most_broken(start, empty), zeros[0], jnp.int32(0))
    last = lax.while_loop(
        lambda state: (state.entering >= 0) & (state.steps < STEPS_PER_UNKNOWN * size), step, first
    )
    return last.active, jnp.min(constraints @ _times(to_x, last.point)) >= -1000 * slack
