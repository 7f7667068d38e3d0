"""Directions that other packages store on two axes: one for the slots, one for their values."""

import numpy as np

from mrplug import Context, Image


def flatten_slots(ctx: Context, image: Image, width: int = 3) -> Image:
    """An image (X, Y, Z, N, `width`) as one of N times `width` volumes; any other as it is."""
    if len(image.shape) != 5 or image.shape[4] != width:
        return image
    if image.shape[3:] == (3, 3) and _holds_frames(image):
        ctx.warn(
            f"{image.name}: its voxels hold three orthogonal unit vectors. They are read as peaks, "
            "with x y z on the last axis; DIPY's eigenvectors need their last two axes swapped"
        )
    return image.select(np.arange(image.volumes).reshape(width, -1).T.ravel())


def _holds_frames(image: Image) -> bool:
    middle = image.shape[2] // 2
    matrices = image[:, :, middle : middle + 1].reshape(-1, 3, 3)
    matrices = matrices[(abs(matrices) < 2).all(axis=(1, 2)) & matrices.any(axis=(1, 2))]
    frames = (abs(matrices @ matrices.mT - np.eye(3)) < 1e-4).all(axis=(1, 2))
    # Where a frame is symmetric, as in the background, both readings agree.
    skew = (abs(matrices - matrices.mT) > 1e-4).any(axis=(1, 2))
    return bool(frames.all() and skew.any())
