"""The triangular factor R of a least-squares problem, by two routes, and its inverse."""

import jax.numpy as jnp
from jax import Array, lax


def orthogonalise(vectors: Array, count: int) -> tuple[Array, Array]:
    """Remove the first `count` rows, one after the other, from all rows; zero rows are skipped.

    This is modified Gram-Schmidt, which does not square the condition number. Returns what is left of the rows, and their coordinates: R, `count` by the number of rows.
    """

    def remove(rows: Array, j: Array) -> tuple[Array, Array]:
        square = jnp.sum(rows[j] ** 2)
        unit = rows[j] * lax.rsqrt(jnp.where(square > 0, square, 1))
        coordinates = jnp.where(jnp.arange(len(rows)) >= j, jnp.sum(rows * unit, axis=1), 0)
        return rows - coordinates[:, None] * unit, coordinates

    return lax.scan(remove, vectors, jnp.arange(count))


def factor_normal(augmented: Array) -> Array:
    """The same R by Cholesky, from the normal matrix with its right-hand side as a last column."""
    size = len(augmented)

    def remove(rest: Array, j: Array) -> tuple[Array, Array]:
        row = jnp.where(jnp.arange(size + 1) >= j, rest[j] * lax.rsqrt(rest[j, j]), 0)
        return rest - row[:size, None] * row, row

    return lax.scan(remove, augmented, jnp.arange(size))[1]


def invert_upper(triangle: Array) -> Array:
    size = len(triangle)

    def solve_row(inverse: Array, j: Array) -> tuple[Array, None]:
        row = (jnp.arange(size) == j) - jnp.sum(triangle[j][:, None] * inverse, axis=0)
        return inverse.at[j].set(row / triangle[j, j]), None

    return lax.scan(solve_row, jnp.zeros_like(triangle), jnp.arange(size), reverse=True)[0]
