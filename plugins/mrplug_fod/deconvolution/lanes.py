"""Iterating on a block of voxels, each for as long as it needs.

A few voxels at a time sit side by side in lanes, which keeps their matrices in the processor's
cache. A lane whose voxel is finished takes the next one, so none waits for the slowest.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

BLOCK = 960
LANES = 24
BATCHES = 10  # in which the voxels of a block get their first states

State = TypeVar("State")


def work_through(
    signal: Array,
    wanted: Array,
    begin: Callable[[Array], State],
    advance: Callable[[State], tuple[State, Array, Array]],
    width: int,
) -> Array:
    """The results (width, voxels) for the voxels that are `wanted`, and zeros for the others.

    `begin` takes signals to their first states. `advance` gives the next states, which voxels are
    finished, and their results. All arrays have the voxels last.
    """
    size = len(wanted)
    # The engine fills up a short block with copies of its first voxel.
    copies = (signal == signal[:, :1]).all(axis=0) & (jnp.arange(size) > 0) & wanted & wanted[0]
    needed = wanted & ~copies
    count, order = needed.sum(), jnp.nonzero(needed, size=size)[0]
    queue = _first_states(signal[:, order], count, begin)
    # An accelerator is given larger blocks, and is kept busy only by all of their voxels at once.
    lanes = LANES if size <= BLOCK else size

    def turn(loop: tuple[State, Array, Array, Array]) -> tuple[State, Array, Array, Array]:
        state, places, taken, results = loop
        state, finished, result = advance(state)
        results = results.at[places].set(result.T, mode="drop")
        places = jnp.where(finished, size, places)
        stop = jnp.minimum(taken + finished.sum(), count)

        def refill(place: Array, held: tuple[State, Array]) -> tuple[State, Array]:
            lane = jnp.argmax(held[1])
            return _copy(queue, place, held[0], lane), held[1].at[lane].set(place)

        state, places = lax.fori_loop(taken, stop, refill, (state, places))
        return state, places, jnp.maximum(taken, stop), results

    first = jax.tree.map(lambda values: values[..., :lanes], queue)
    start = first, jnp.arange(lanes), jnp.array(lanes), jnp.zeros((size, width), signal.dtype)
    results = lax.while_loop(lambda loop: loop[1].min() < count, turn, start)[3]
    return jnp.where(wanted, results[jnp.where(needed, jnp.cumsum(needed) - 1, 0)].T, 0)


def _first_states(signal: Array, count: Array, begin: Callable[[Array], State]) -> State:
    """The states of at least the first `count` voxels, and zeros for the rest."""
    size, traced = signal.shape[1], jax.jit(begin)
    step = size // BATCHES

    def add(batch: Array, queue: State) -> State:
        states = traced(lax.dynamic_slice_in_dim(signal, batch * step, step, 1))
        return _copy(states, 0, queue, batch * step, step)

    shapes = jax.eval_shape(traced, signal[:, :step])
    empty = jax.tree.map(lambda s: jnp.zeros((*s.shape[:-1], size), s.dtype), shapes)
    return lax.fori_loop(0, -(-count // step), add, empty)


def _copy(source: State, start: Any, target: State, place: Any, count: int = 1) -> State:
    def copy(old: Array, new: Array) -> Array:
        part = lax.dynamic_slice_in_dim(new, start, count, -1, allow_negative_indices=False)
        return lax.dynamic_update_slice_in_dim(old, part, place, -1, allow_negative_indices=False)

    return jax.tree.map(copy, target, source)
