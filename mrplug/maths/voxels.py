"""From positions to voxels, for NumPy and JAX alike. A point is three arrays: x, y and z."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any


def voxel_coordinates(point: Any, inverse: Any) -> list[Any]:
    """The point taken through the first three rows of the matrix `inverse`."""
    # Written out, since a GPU may round the factors of a matrix product to ten bits.
    x, y, z = point
    return [
        inverse[a, 0] * x + inverse[a, 1] * y + inverse[a, 2] * z + inverse[a, 3] for a in range(3)
    ]


def nearest_voxel(point: Any, inverse: Any, size: Any) -> Any:
    """The nearest voxel of a grid, as a flat index in which the last axis is the fastest.

    Halfway between two voxels, the higher index wins. NaN gives the first voxel.
    """
    index = 0
    for axis, place in enumerate(voxel_coordinates(point, inverse)):
        xp = place.__array_namespace__()
        place = xp.fmin(xp.fmax(place + 0.5, 0), xp.asarray(size[axis] - 1, dtype=place.dtype))
        index = index * size[axis] + place.astype(xp.int32)
    return index


def blend_corners(corner: Callable[..., Any], shares: Sequence[Any]) -> Any:
    """Trilinear interpolation of `corner(i, j, k)`, each 0 or 1, at these shares of the way."""
    values = [corner(*bits) for bits in itertools.product((0, 1), repeat=3)]
    for share in shares[::-1]:
        values = [a + (b - a) * share for a, b in zip(values[::2], values[1::2])]
    return values[0]
