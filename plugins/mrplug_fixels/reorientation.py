"""Turning fixels by the Jacobian of a deformation field (Raffelt et al. 2012)."""

import numpy as np

from mrplug import Context, Fixels, Image, MrplugError
from mrplug_fixels.folders import on_grid
from mrplug_fixels.layout import dots


def reoriented(ctx: Context, fixels: Fixels, warp: Image) -> np.ndarray:
    """Each direction times the inverse of the Jacobian, which comes from central differences."""
    if warp.shape[3:] != (3,):
        advice = "; warpconvert makes one from mrregister's -nl_warp_full" * (len(warp.shape) > 4)
        raise MrplugError(
            f"{warp.name}: a deformation field has three volumes, but this image is "
            f"{' x '.join(map(str, warp.shape))}{advice}"
        )
    shape, voxels = fixels.counts.shape, fixels.voxels
    if min(shape) < 2:
        raise MrplugError(f"{warp.name}: a Jacobian needs at least two voxels along each axis")
    field, slopes = on_grid(ctx, warp, fixels).data.real, []
    with np.errstate(all="ignore"):
        for axis, step in enumerate(np.eye(3, dtype=int)):
            low, high = (
                np.maximum(voxels - step, 0),
                np.minimum(voxels + step, np.subtract(shape, 1)),
            )
            change = field[tuple(high.T)].astype(float) - field[tuple(low.T)]
            slopes.append(change / (high - low)[:, axis, None])
        # These are the rows of the inverse, times the determinant, on the grid's axes.
        rows = [np.cross(slopes[k - 2], slopes[k - 1]) for k in range(3)]
        axes = fixels.header.affine[:3, :3]
        volumes = dots(rows[0], slopes[0])
        steps = np.column_stack([dots(row, fixels.directions) / volumes for row in rows])
        turned = np.einsum("ij,fj->fi", axes, steps)
        turned /= np.sqrt(dots(turned, turned))[:, None]
    lost = np.count_nonzero(~np.isfinite(turned).all(axis=1))
    if lost == len(fixels):
        raise MrplugError(f"{warp.name}: it is flat or not finite at every fixel of {fixels.name}")
    if lost:
        ctx.warn(
            f"{warp.name}: it is flat or not finite at {lost} fixels, whose directions are NaN"
        )
    if np.nanmedian(abs(volumes / np.linalg.det(axes))) < 0.05:
        ctx.warn(
            f"{warp.name}: it shrinks volumes to under 5%; if it holds displacements, make a "
            "deformation field of it with warpconvert"
        )
    return turned.astype(np.float32)
