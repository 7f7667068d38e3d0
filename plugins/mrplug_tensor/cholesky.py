"""Cholesky solves written out, so that each step is one vector operation across voxels.

Both take the lower triangle column by column, and return the solution and the smallest pivot.
Batched LAPACK calls are several times slower at these sizes.
"""

from functools import reduce

import jax.numpy as jnp
from jax import Array, lax


def solve_by_elements(lower: Array, rhs: Array) -> tuple[Array, Array]:
    """The fastest form for a few unknowns, but its code grows with their cube."""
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


def solve_by_columns(lower: Array, rhs: Array) -> tuple[Array, Array]:
    """Works on a column at a time, which keeps the code small enough for kurtosis."""
    size = len(rhs)
    columns: list[Array] = []
    forward: list[Array] = []
    for j in range(size):
        column, lower = lower[: size - j], lower[size - j :]
        column = _minus(column, [c[j - k :] * c[j - k] for k, c in enumerate(columns)])
        value = _minus(rhs[j], [c[j - k] * forward[k] for k, c in enumerate(columns)])
        diagonal = jnp.sqrt(column[0])
        columns.append(column / diagonal)
        forward.append(value / diagonal)
    solution: dict[int, Array] = {}
    for j in reversed(range(size)):
        known = [columns[j][k - j] * solution[k] for k in solution]
        solution[j] = _minus(forward[j], known) / columns[j][0]
    smallest = reduce(jnp.minimum, [column[0] for column in columns])
    return jnp.stack([solution[j] for j in range(size)]), smallest**2


def _minus(start: Array, terms: list[Array]) -> Array:
    return reduce(jnp.subtract, terms, start)
