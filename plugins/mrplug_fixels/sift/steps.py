"""The optimiser's kernels, each for one block of streamlines."""

import jax.numpy as jnp
from jax import Array

Results = dict[str, Array]


def review(*arrays: Array, low: Array, high: Array, floor: Array) -> Results:
    """All that the host needs to know of a step from `before` to `here`, to choose the next.

    `older` has the remembered steps, and then the gradient's changes along them.
    """
    before, here, old_slope, slope, curvature, was_free, kept, real, mapped, movable = arrays[:10]
    older = arrays[10:]
    held = ((here <= low) & (slope > 0)) | ((here >= high) & (slope < 0))
    free = movable & kept & ~held
    scale = jnp.where(free, 1 / curvature, 0)
    step, change = here - before, (slope - old_slope) * was_free
    steps = jnp.stack([*older[: len(older) // 2], step])
    changes = jnp.stack([*older[len(older) // 2 :], change, slope * free])
    both = jnp.stack([step, here])
    sums = [both.sum(axis=1), abs(both).sum(axis=1), (both**2).sum(axis=1)]
    ends = [jnp.where(real, sign * both, -jnp.inf).max(axis=1) for sign in (-1, 1)]
    counts = [(kept & movable & (here <= floor)).sum(), (kept & mapped).sum()]
    products = jnp.concatenate([steps, changes[:-1] * scale]) @ changes.T
    report = [products, jnp.stack(sums), jnp.array(counts, here.dtype), jnp.stack(ends)]
    return {
        "step": step,
        "change": change,
        "free": free,
        "report": jnp.concatenate([part.ravel() for part in report]),
    }


def advance(*arrays: Array, low: Array, high: Array, farthest: Array) -> Results:
    """The coefficients after a step, and the change of cost that the gradient promises for it.

    `shares` has the factors of the remembered arrays and the gradient, whether to take the step
    as a relative change of the weights, and the part of it to take.
    """
    here, slope, curvature, free, shares, *memory = arrays
    terms = [share * array for share, array in zip(shares, [*memory, slope])]
    steps, changes = sum(terms[: len(memory) // 2]), sum(terms[len(memory) // 2 :])
    direction = jnp.where(free, steps + changes / curvature, 0)
    direction = jnp.where(shares[-2] > 0, jnp.log1p(jnp.maximum(direction, -0.99)), direction)
    there = jnp.clip(here + jnp.clip(direction, -farthest, farthest) * shares[-1], low, high)
    return {"there": there, "promised": (slope * (there - here)).sum()}


def reject(here: Array, kept: Array, movable: Array, *, floor: Array, every: Array) -> Results:
    """Every so many of the streamlines that have fallen to the floor are no longer kept."""
    fallen = kept & movable & (here <= floor)
    return {"kept": kept & ~(fallen & ((jnp.cumsum(fallen) - 1) % every.astype(int) == 0))}
