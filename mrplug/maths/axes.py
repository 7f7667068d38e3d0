"""Arrays whose matrix axes come first, followed by any axes of voxels."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def floating(*arrays: ArrayLike) -> list[Array]:
    """The arrays in their common floating-point type, which is at least float32."""
    given = [jnp.asarray(array) for array in arrays]
    return [array.astype(jnp.result_type(*given, jnp.float32)) for array in given]


def counting(size: int, axes: int) -> Array:
    """0, 1, 2, ... along the first of so many axes."""
    return jnp.arange(size, dtype=jnp.int32).reshape(-1, *[1] * (axes - 1))


def system(matrix: ArrayLike, *vectors: ArrayLike) -> list[Array]:
    """A matrix (m, n, ...) and vectors (m, ...), with their axes of voxels broadcast together."""
    arrays = floating(matrix, *vectors)
    if arrays[0].ndim < 2 or any(v.shape[:1] != arrays[0].shape[:1] for v in arrays[1:]):
        shapes = " and ".join(str(array.shape) for array in arrays)
        raise ValueError(f"expected a matrix (m, n, ...) and vectors (m, ...), not {shapes}")
    leads = [arrays[0].shape[:2], *[vector.shape[:1] for vector in arrays[1:]]]
    tails = [array.shape[len(lead) :] for array, lead in zip(arrays, leads)]
    voxels = jnp.broadcast_shapes(*tails)
    return [
        jnp.broadcast_to(
            array.reshape(lead + (1,) * (len(voxels) - len(tail)) + tail), lead + voxels
        )
        for array, lead, tail in zip(arrays, leads, tails)
    ]
