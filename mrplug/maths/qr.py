"""Linear least squares by modified Gram-Schmidt, which does not square the condition number."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from mrplug.maths.axes import counting, floating, system
from mrplug.maths.triangular import solve_upper

DEPENDENT = 50  # a column counts as dependent if less than so many epsilons of it are left


def least_squares(matrix: ArrayLike, rhs: ArrayLike, weights: ArrayLike | None = None) -> Array:
    """The x (n, ...) that minimises `sum(weights * (matrix @ x - rhs) ** 2)`.

    `matrix` is (m, n, ...), and `rhs` and `weights` are (m, ...). Weights are inverse variances,
    and cannot be negative. A sample of weight zero is left out, even if it is NaN, and has no
    gradient. Where the other rows do not determine x, it is NaN. Columns may differ in scale, as
    long as their squares are within the range of the type.
    """
    given = jnp.ones(jnp.shape(jnp.asarray(rhs))[:1], bool) if weights is None else weights
    rows, target, weight = system(matrix, rhs, given)
    used, size = weight != 0, rows.shape[1]
    columns = jnp.concatenate([jnp.swapaxes(rows, 0, 1), target[None]])
    columns = jnp.where(used[None], columns, 0) * jnp.sqrt(jnp.where(used, weight, 1))[None]
    triangle = orthogonalise(columns, size)[1]
    pivots = jnp.stack([triangle[j, j] for j in range(size)])
    least = DEPENDENT * jnp.finfo(columns.dtype).eps * jnp.linalg.norm(columns[:-1], axis=1)
    determined = jnp.all(pivots > least, axis=0)
    identity = counting(size, rows.ndim) == counting(size, target.ndim)[None]
    x = solve_upper(jnp.where(determined[None, None], triangle[:, :-1], identity), triangle[:, -1])
    return jnp.where(determined[None], x, jnp.nan)


def orthogonalise(vectors: ArrayLike, count: int) -> tuple[Array, Array]:
    """Remove the first `count` of k vectors (k, m, ...), one after the other, from all of them.

    Returns what is left of the vectors, and their coordinates (count, k, ...): the R of a QR
    factorisation of the matrix that has them as columns. Zero vectors are skipped.
    """
    (start,) = floating(vectors)
    order = counting(len(start), start.ndim - 1)

    def remove(rows: Array, j: Array) -> tuple[Array, Array]:
        square = jnp.sum(rows[j] ** 2, axis=0)
        unit = (rows[j] * lax.rsqrt(jnp.where(square > 0, square, 1))[None])[None]
        coordinates = jnp.where(order >= j, jnp.sum(rows * unit, axis=1), 0)
        return rows - coordinates[:, None] * unit, coordinates

    return lax.scan(remove, start, jnp.arange(count))
