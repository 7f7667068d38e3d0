"""The values of an image at the points of streamlines, for a track-weighted image."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from mrplug import Context, Image, Kernel, MrplugError, Streamlines, in_blocks
from mrplug.maths import sample_linear, sample_nearest, sh_basis, sh_count, sh_lmax
from mrplug_tracks.geometry.curves import columns_of, unit_tangents
from mrplug_tracks.mapping.contrasts import Profile

BLOCK = 1 << 12


def along_tangents(
    points: Array, tangents: Array, *, image: Array, inverse: Array
) -> dict[str, Array]:
    """The value of a 3D image, or the amplitude of an SH series; NaN outside."""
    value = sample_linear(image, points, inverse=inverse)
    if image.ndim == 4:
        value = (value * sh_basis(tangents, sh_lmax(image.shape[3]))).sum(axis=1)
    inside = sample_nearest(jnp.ones(image.shape[:3], bool), points, inverse=inverse)
    return {"value": value.astype(jnp.float32), "inside": inside}


def image_profile(ctx: Context, image: Image, *, is_fod: bool) -> Profile:
    if is_fod and (len(image.shape) != 4 or sh_count(sh_lmax(image.volumes)) != image.volumes):
        raise MrplugError(f"{image.name}: fod_amp needs an SH series of 1, 6, 15, 28, ... volumes")
    if not is_fod and image.volumes != 1:
        raise MrplugError(f"{image.name}: a scalar map is 3D, but this has {image.volumes} volumes")
    image = image.aligned()
    values = np.ascontiguousarray(image[()].real.reshape(image.shape[: 3 + is_fod]), np.float32)
    constants = {"image": values, "inverse": np.linalg.inv(image.affine)}
    kernel, point = Kernel(along_tangents, constants, float64=not is_fod), np.zeros(3, np.float32)
    rows = BLOCK * (1 if is_fod else 8) * (1 if ctx.platform == "cpu" else 32)
    sample = in_blocks(ctx, kernel, rows, point, point)

    def profile(batch: Streamlines) -> tuple[np.ndarray, np.ndarray]:
        points = batch.points.astype(np.float32, copy=False)
        ways = unit_tangents(columns_of(batch), batch.starts, batch.counts).T if is_fod else points
        found = sample(points, ways)
        return found["value"], found["inside"]

    return profile
