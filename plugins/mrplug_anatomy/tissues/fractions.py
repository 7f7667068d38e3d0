"""The five-tissue-type (5TT) image of Smith et al. (2012): the share of each tissue in a voxel."""

from __future__ import annotations

import numpy as np

from mrplug import Context, Image, MrplugError

CORTEX, DEEP_GREY, WHITE, FLUID, PATHOLOGY = range(5)
ORDER = "cortical grey matter, deep grey matter, white matter, CSF and pathology"
# Resampling blurs the rim of the brain and overshoots at edges, so a minority of voxels may be off.
TOLERANCE = 0.1


def check_shape(image: Image) -> None:
    if len(image.shape) != 4 or image.shape[3] != 5:
        size = " x ".join(map(str, image.shape))
        raise MrplugError(
            f"{image.name}: this is not a 5TT image: it is {size}, and must have five volumes, "
            f"for {ORDER}"
        )


def tissue_fractions(ctx: Context, image: Image) -> np.ndarray:
    """The checked fractions (X, Y, Z, 5), indexed as `image` is, in float32 from 0 to 1.

    A value that is not finite counts as 0.
    """
    check_shape(image)
    fractions = np.array(image[()].real, np.float32)
    fractions[~np.isfinite(fractions)] = 0
    total = fractions.sum(axis=3)
    brain = np.count_nonzero(abs(total) >= 0.5)
    if not brain:
        raise MrplugError(f"{image.name}: this 5TT image is empty: no voxel holds any tissue")
    valid = (abs(total - 1) <= TOLERANCE) & (fractions.min(axis=3) >= -TOLERANCE)
    if np.count_nonzero(valid) < brain / 2:
        raise MrplugError(
            f"{image.name}: this is not a 5TT image: in each voxel of the brain the five volumes "
            f"must be fractions that sum to 1, but the sums reach from {total.min():.3g} to "
            f"{total.max():.3g}"
        )
    if excess := np.count_nonzero(total > 1.5):
        ctx.warn(f"{image.name}: the tissue fractions of {excess} voxels sum to well over 1")
    return np.clip(fractions, 0, 1, out=fractions)
