"""Index and matrix arithmetic on arrays that may have a further, last axis of voxels."""

import jax.numpy as jnp
from jax import Array


def counting(size: int, axes: int) -> Array:
    """0, 1, 2, ... along the first of so many axes."""
    return jnp.arange(size, dtype=jnp.int32).reshape(-1, *[1] * (axes - 1))


def times(matrix: Array, vector: Array) -> Array:
    """Each voxel's own product. XLA vectorises this form, where a batch of tiny `dot`s is slow."""
    return jnp.sum(matrix * vector, axis=1)
