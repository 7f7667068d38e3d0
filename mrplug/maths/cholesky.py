"""Symmetric, positive definite systems. For any other matrix the results are NaN or infinite."""

from functools import reduce

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from mrplug.maths.axes import counting, floating
from mrplug.maths.triangular import solve_upper


def cholesky_factor(matrix: ArrayLike) -> Array:
    """The upper triangular R with R' R = `matrix` (n, n, ...), from its upper triangle.

    It is a loop, so that it compiles quickly at any size. Right-hand sides may be appended as
    further columns, and come back multiplied by the inverse of R'.
    """
    (start,) = floating(matrix)
    size = len(start)
    order = counting(start.shape[1], start.ndim - 1)

    def remove(state: tuple[Array, Array], j: Array) -> tuple[tuple[Array, Array], Array]:
        # The last row is carried over, or XLA would take its root again for every element.
        rest, last = state
        rest -= last[:size, None] * last[None]
        row = jnp.where(order >= j, rest[j] * lax.rsqrt(rest[j, j])[None], 0)
        return (rest, row), row

    return lax.scan(remove, (start, jnp.zeros_like(start[0])), jnp.arange(size))[1]


def cholesky_solve(factor: ArrayLike, rhs: ArrayLike) -> Array:
    """The x (n, ...) with `matrix @ x = rhs`, given `factor = cholesky_factor(matrix)`."""
    return solve_upper(factor, solve_upper(factor, rhs, transposed=True))


def solve_packed(packed: ArrayLike, rhs: ArrayLike, *, unroll: bool = False) -> tuple[Array, Array]:
    """Factor and solve at once, written out for speed. Returns x (n, ...) and the smallest pivot.

    `packed` (n (n + 1) / 2, ...) is `matrix[np.triu_indices(n)]`, so the normal matrices of a whole
    block of voxels can come from one product of a table with their weights. `rhs` (n, ...) has the
    same axes of voxels. A pivot far below the diagonal elements means that x is inexact.

    The code grows with the square of n, which suits up to about 25 unknowns. With `unroll` it
    grows with the cube, and is the fastest form for up to about 8.
    """
    lower, target = floating(packed, rhs)
    if lower.shape != (len(target) * (len(target) + 1) // 2, *target.shape[1:]):
        raise ValueError(f"{lower.shape} is not the packed triangle for a vector {target.shape}")
    return (_by_elements if unroll else _by_columns)(lower, target)


def _by_elements(lower: Array, rhs: Array) -> tuple[Array, Array]:
    size = len(rhs)
    entries = iter(lower)
    factor: dict[tuple[int, int], Array] = {}
    inverses: list[Array] = []
    forward: list[Array] = []
    for j in range(size):
        for i in range(j, size):
            entry = next(entries)
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            if i == j:
                inverses.append(lax.rsqrt(entry))
            else:
                factor[i, j] = entry * inverses[j]
        forward.append(_minus(rhs[j], [factor[j, k] * forward[k] for k in range(j)]) * inverses[j])
    solution: dict[int, Array] = {}
    for j in reversed(range(size)):
        known = [factor[k, j] * solution[k] for k in solution]
        solution[j] = _minus(forward[j], known) * inverses[j]
    return jnp.stack([solution[j] for j in range(size)]), reduce(jnp.maximum, inverses) ** -2


def _by_columns(lower: Array, rhs: Array) -> tuple[Array, Array]:
    size = len(rhs)
    columns: list[Array] = []
    forward: list[Array] = []
    for j in range(size):
        column, lower = lower[: size - j], lower[size - j :]
        column = _minus(column, [c[j - k :] * c[j - k][None] for k, c in enumerate(columns)])
        value = _minus(rhs[j], [c[j - k] * forward[k] for k, c in enumerate(columns)])
        diagonal = jnp.sqrt(column[0])
        columns.append(column / diagonal[None])
        forward.append(value / diagonal)
    solution: dict[int, Array] = {}
    for j in reversed(range(size)):
        known = [columns[j][k - j] * solution[k] for k in solution]
        solution[j] = _minus(forward[j], known) / columns[j][0]
    smallest = reduce(jnp.minimum, [column[0] for column in columns])
    return jnp.stack([solution[j] for j in range(size)]), smallest**2


def _minus(start: Array, terms: list[Array]) -> Array:
    return reduce(jnp.subtract, terms, start)
