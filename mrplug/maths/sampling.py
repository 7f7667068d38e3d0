"""The values of an image at scanner positions, by MRtrix3's rules.

A position is inside if it is less than half a voxel beyond the outermost voxel centres. In that rim
the outermost values hold. Any other position, or one that is NaN, gives `fill`.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from mrplug.maths.axes import floating
from mrplug.maths.voxels import blend_corners, nearest_voxel, voxel_coordinates


def sample_linear(
    image: ArrayLike,
    positions: ArrayLike,
    affine: ArrayLike | None = None,
    *,
    inverse: ArrayLike | None = None,
    fill: ArrayLike = math.nan,
) -> Array:
    """Trilinear samples (..., *volumes) of `image` (X, Y, Z, *volumes) at `positions` (..., 3).

    Give either the `affine` from voxel indices to scanner mm or, to spare inverting it in a loop,
    its `inverse`; either is 4 x 4 or 3 x 4. A sample is NaN if any of its eight voxels is.
    """
    values = jnp.asarray(image)
    voxels, inside = _locate(values.shape, *_checked(values.shape, positions, affine, inverse))
    dtype = jnp.result_type(values, voxels[0])
    spread = (..., *[None] * (values.ndim - 3))

    lows = [jnp.floor(voxel) for voxel in voxels]

    def corner(*steps: int) -> Array:
        places = zip(lows, steps, values.shape)
        indices = (
            jnp.clip(low.astype(jnp.int32) + step, 0, size - 1) for low, step, size in places
        )
        return _take(values, *indices).astype(dtype)

    shares = [(voxel - low)[spread] for voxel, low in zip(voxels, lows)]
    return jnp.where(inside[spread], blend_corners(corner, shares), jnp.asarray(fill, dtype))


def sample_nearest(
    image: ArrayLike,
    positions: ArrayLike,
    affine: ArrayLike | None = None,
    *,
    inverse: ArrayLike | None = None,
    fill: ArrayLike | None = None,
) -> Array:
    """As `sample_linear`, but the value of the voxel that holds each position, in the image's type.

    Halfway between two voxels, the higher index wins. `fill` defaults to NaN for a floating-point
    image, and to zero for a mask or labels.
    """
    values = jnp.asarray(image)
    point, matrix = _checked(values.shape, positions, affine, inverse)
    inside = _locate(values.shape, point, matrix)[1]
    if fill is None:
        fill = jnp.array(math.nan if jnp.issubdtype(values.dtype, jnp.inexact) else 0, values.dtype)
    found = _take(values.reshape(-1, *values.shape[3:]), nearest_voxel(point, matrix, values.shape))
    return jnp.where(inside[(..., *[None] * (values.ndim - 3))], found, fill)


def _take(values: Array, *indices: Array) -> Array:
    return values.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _checked(
    shape: tuple[int, ...],
    positions: ArrayLike,
    affine: ArrayLike | None,
    inverse: ArrayLike | None,
) -> tuple[Array, Array]:
    """The positions as x, y and z, and the matrix that takes them to voxels."""
    if (affine is None) == (inverse is None):
        raise ValueError("give either the affine or its inverse")
    (points,) = floating(positions)
    if len(shape) < 3 or points.shape[-1:] != (3,):
        raise ValueError(f"cannot sample an image {shape} at positions {points.shape}")
    matrix = jnp.asarray(_inverted(affine) if affine is not None else inverse, points.dtype)
    return jnp.moveaxis(points, -1, 0), matrix


def _locate(shape: tuple[int, ...], point: Array, matrix: Array) -> tuple[list[Array], Array]:
    """The three voxel coordinates, which are zero outside, and what is inside."""
    voxels = voxel_coordinates(point, matrix)
    i, j, k = ((voxel > -0.5) & (voxel < size - 0.5) for voxel, size in zip(voxels, shape))
    inside = i & j & k
    return [jnp.where(inside, voxel, 0) for voxel in voxels], inside


def _inverted(affine: ArrayLike) -> ArrayLike:
    """By cofactors; a NumPy affine is inverted in float64, before anything is rounded."""
    xp = jnp if isinstance(affine, Array) else np
    a, b, c, origin = xp.asarray(affine)[:3].T * 1.0
    rows = xp.stack([xp.cross(b, c), xp.cross(c, a), xp.cross(a, b)])
    rows = rows / xp.sum(rows[0] * a)
    return xp.column_stack([rows, -xp.sum(rows * origin[None], axis=1)])
