"""An image laid out for tracking: each voxel is one row, and the grid's size is not compiled in."""

from __future__ import annotations

import math
import mmap
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from mrplug import Context, Image, MrplugError, nearest_voxel
from mrplug.maths import blend_corners, voxel_coordinates
from mrplug_tracks.tracking.kernel.vector import KernelData, Vector, stored, take

LEAST_ROWS = 1 << 20
SLAB_VALUES = 1 << 20
VECTOR = 8  # rows whose length is a multiple of this are blended on vector registers


class Field(KernelData):
    """A point has values if it lies in a voxel of the image that is not all zero."""

    rows: Any
    filled: Any
    inverse: Any
    size: Any

    @classmethod
    def read(
        cls, ctx: Context, image: Image, convert: Callable[[np.ndarray], np.ndarray] | None = None
    ) -> Field:
        """`convert` maps the voxels that are not all zero, as rows, to the rows to be kept."""
        # Halfway between two voxels the higher index wins, so the axes must not depend on the file.
        image, convert = image.aligned(), convert or np.asarray
        nx, ny, nz = image.shape[:3]
        if nx * ny * nz >= 1 << 30:
            raise MrplugError(f"{image.name}: the image has too many voxels for tracking")
        width = convert(np.ones((1, image.volumes), np.float32)).shape[1]
        rows, filled = padded(nx * ny * nz, np.float32, width), padded(nx * ny * nz, bool)
        depth = max(SLAB_VALUES // (nx * ny * image.volumes), 1)

        def fill(z: int) -> None:
            slab = image[:, :, z : z + depth].real
            slab = slab.reshape(*slab.shape[:3], -1).transpose(2, 1, 0, 3)
            used = (slab != 0).any(axis=3)
            places = np.flatnonzero(used) + z * nx * ny
            with np.errstate(all="ignore"):
                rows[places], filled[places] = convert(slab[used]), True

        ctx.each(fill, range(0, nz, depth))
        inverse = np.linalg.inv(image.affine)[:3].astype(np.float32)
        return cls(rows, filled, inverse, np.array([nx, ny, nz], np.int32))

    def nearest(self, point: Vector) -> tuple[Array, Array]:
        """The row (..., width) of the voxel that holds each point, and whether it has values."""
        voxel, inside = self._locate(point)[1:]
        return take(self.rows, voxel), inside

    def linear(
        self, point: Vector, row: Callable[[Array], Array] | None = None
    ) -> tuple[Array, Array]:
        """As `nearest`, but trilinear. `row` replaces the look-up of the rows with given numbers.

        The blend is fastest if it is used once, in an expression that is then `stored`.
        """
        places, _, inside = self._locate(point)
        last = [jnp.maximum(size - 2, 0) for size in self.size]
        low = [jnp.minimum(place.astype(jnp.int32), end) for place, end in zip(places, last)]
        shares = [place - index.astype(place.dtype) for place, index in zip(places, low)]
        first, shares = stored((self._number(*low), shares))
        steps = [jnp.minimum(size - 1, 1) for size in self.size]

        def corner(*bits: int) -> Array:
            voxel = first + self._number(*(step * bit for step, bit in zip(steps, bits)))
            return row(voxel) if row else take(self.rows, voxel)

        return blend_corners(corner, [share[..., None] for share in shares]), inside

    def voxel(self, point: Vector) -> Array:
        """The number of the voxel that is nearest to each point, inside the image or not."""
        return nearest_voxel(point.parts, self.inverse[::-1], self.size[::-1])

    def in_voxels(self, point: Vector) -> list[Array]:
        return voxel_coordinates(point.parts, self.inverse)

    def _locate(self, point: Vector) -> tuple[list[Array], Array, Array]:
        """In the rim of half a voxel beyond the outermost centres, the outermost values hold."""
        places, inside = [], jnp.array(True)
        for place, size in zip(stored(self.in_voxels(point)), self.size):
            end = (size - 1).astype(place.dtype)
            inside &= (place > -0.5) & (place < end + 0.5)
            places.append(jnp.where(place > 0, jnp.where(place < end, place, end), 0))
        voxel = stored(self._number(*((place + 0.5).astype(jnp.int32) for place in places)))
        return places, voxel, stored(inside & take(self.filled, voxel))

    def _number(self, i: Array, j: Array, k: Array) -> Array:
        return i + self.size[0] * (j + self.size[1] * k)


def padded(count: int, dtype: Any, *width: int) -> np.ndarray:
    """Zeros, with `count` rounded up so that most images share a compiled kernel.

    Pages that are never written take no memory, and JAX uses such an aligned array without a copy.
    """
    shape = (max(1 << (count - 1).bit_length(), LEAST_ROWS), *width)
    size = math.prod(shape) * np.dtype(dtype).itemsize
    return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), dtype).reshape(shape)


def widened(rows: np.ndarray) -> np.ndarray:
    """With zeros up to a length that is quick to blend."""
    wide = np.zeros((len(rows), whole_vectors(rows.shape[1])), np.float32)
    wide[:, : rows.shape[1]] = rows
    return wide


def whole_vectors(count: int) -> int:
    return -(-count // VECTOR) * VECTOR
