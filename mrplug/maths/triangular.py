"""Upper triangular systems, with finite elements and no zero on the diagonal."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from mrplug.maths.axes import counting, floating, system


def solve_upper(triangle: ArrayLike, rhs: ArrayLike, *, transposed: bool = False) -> Array:
    """The x (n, ...) with R x = `rhs`, or R' x = `rhs` if `transposed`, for R (n, n, ...)."""
    rows, target = system(triangle, rhs)
    rows = jnp.swapaxes(rows, 0, 1) if transposed else rows

    def substitute(x: Array, j: Array) -> tuple[Array, None]:
        return x.at[j].set((target[j] - jnp.sum(rows[j] * x, axis=0)) / rows[j, j]), None

    steps = jnp.arange(len(rows))
    return lax.scan(substitute, jnp.zeros_like(target), steps, reverse=not transposed)[0]


def invert_upper(triangle: ArrayLike) -> Array:
    """The inverse of R (n, n, ...), for when one factor serves many solves."""
    (rows,) = floating(triangle)
    order = counting(len(rows), rows.ndim - 1)

    def solve_row(inverse: Array, j: Array) -> tuple[Array, None]:
        row = (order == j) - jnp.sum(rows[j][:, None] * inverse, axis=0)
        return inverse.at[j].set(row / rows[j, j]), None

    return lax.scan(solve_row, jnp.zeros_like(rows), jnp.arange(len(rows)), reverse=True)[0]
