"""An FOD image in the form in which its amplitudes cost least.

On the sphere, the even harmonics up to degree l span the same functions as (v . d)^l for enough
well-spread axes v. In that basis every term is the same few multiplications, so one pass over a row
blends the eight voxels and evaluates the series. The change of basis is exact but for rounding.
"""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from mrplug import Context, Image, spread_directions
from mrplug.maths import sh_basis
from mrplug_tracks.tracking.kernel.field import Field, whole_vectors
from mrplug_tracks.tracking.kernel.vector import KernelData, Vector, stored
from mrplug_tracks.tracking.methods.image_kinds import check_fod


class Fod(KernelData):
    field: Field
    axes: Any
    lmax: int

    @classmethod
    def read(cls, ctx: Context, image: Image) -> Fod:
        lmax = check_fod(image)
        # A few axes more than there are coefficients keep the change of basis well conditioned.
        axes = spread_directions(whole_vectors(image.volumes + lmax // 4)).astype(np.float32)
        along = spread_directions(4 * len(axes))
        change = np.linalg.lstsq((along @ axes.T) ** lmax, sh_basis(along, lmax), rcond=1e-12)[0]
        return cls(Field.read(ctx, image, lambda rows: rows @ change.T), axes.T, lmax)

    def terms(self, weights: Array, direction: Vector, degree: int) -> Array:
        """Each weight (..., axes) times its axis's cosine with the direction, to a power."""
        x, y, z = stored(direction)[..., None].parts
        cosines = x * self.axes[0] + y * self.axes[1] + z * self.axes[2]
        return stored(weights * cosines**degree)

    def along(self, weights: Array, direction: Vector) -> Array:
        terms = self.terms(weights, direction, self.lmax)
        # On a CPU, XLA's product with a vector is several times faster than its sum.
        rows = terms.reshape(-1, terms.shape[-1])
        return (rows @ jnp.ones(rows.shape[1])).reshape(terms.shape[:-1])

    def amplitude(self, point: Vector, direction: Vector) -> Array:
        """NaN where there are no data."""
        weights, inside = self.field.linear(point)
        return jnp.where(inside, self.along(weights, direction), jnp.nan)
