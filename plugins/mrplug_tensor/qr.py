"""The triangular factor R of a least-squares problem, by two routes, and its inverse.

All arrays may have a further, last axis of voxels.
"""

import jax.numpy as jnp
from jax import Array, lax


def counting(size: int, axes: int) -> Array:
    """0, 1, 2, ... along the first of so many axes."""
    return jnp.arange(size, dtype=jnp.int32).reshape(-1, *[1] * (axes - 1))


def times(matrix: Array, vector: Array) -> Array:
    """Each voxel's own product. XLA vectorises this form, where a batch of tiny `dot`s is slow."""
    return jnp.sum(matrix * vector, axis=1)


def orthogonalise(vectors: Array, count: int) -> tuple[Array, Array]:
    """Remove the first `count` rows, one after the other, from all rows; zero rows are skipped.

    This is modified Gram-Schmidt, which does not square the condition number. Returns what is left
    of the rows, and their coordinates: R, `count` by the number of rows.
    """
    order = counting(len(vectors), vectors.ndim - 1)

    def remove(rows: Array, j: Array) -> tuple[Array, Array]:
        square = jnp.sum(rows[j] ** 2, axis=0)
        unit = rows[j] * lax.rsqrt(jnp.where(square > 0, square, 1))
        coordinates = jnp.where(order >= j, times(rows, unit), 0)
        return rows - coordinates[:, None] * unit, coordinates

    return lax.scan(remove, vectors, jnp.arange(count))


def factor_normal(augmented: Array) -> Array:
    """The same R by Cholesky, from the normal matrix with its right-hand side as a last column."""
    size = len(augmented)
    order = counting(size + 1, augmented.ndim - 1)

    def remove(state: tuple[Array, Array], j: Array) -> tuple[tuple[Array, Array], Array]:
        # The last row is carried over, or XLA would take its root again for every element.
        rest, last = state
        rest -= last[:size, None] * last
        row = jnp.where(order >= j, rest[j] * lax.rsqrt(rest[j, j]), 0)
        return (rest, row), row

    return lax.scan(remove, (augmented, jnp.zeros_like(augmented[0])), jnp.arange(size))[1]


def invert_upper(triangle: Array) -> Array:
    size = len(triangle)
    order = counting(size, triangle.ndim - 1)

    def solve_row(inverse: Array, j: Array) -> tuple[Array, None]:
        row = (order == j) - jnp.sum(triangle[j][:, None] * inverse, axis=0)
        return inverse.at[j].set(row / triangle[j, j]), None

    return lax.scan(solve_row, jnp.zeros_like(triangle), jnp.arange(size), reverse=True)[0]
