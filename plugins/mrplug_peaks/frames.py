"""The axes that directions, tensors and harmonics can refer to."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mrplug import Context, Header, Image, MrplugError, Output


def change_of_reference(
    ctx: Context, image: Image, output: Output, in_reference: str, out_reference: str
) -> np.ndarray | None:
    """The matrix that takes vectors from `image`'s axes to `output`'s, or None if they are alike.

    Each reference is "xyz", "ijk" or "fsl".
    """
    old = _axes(ctx, image.name, image.header, in_reference)
    new = _axes(ctx, output.path, output.header(ctx, image, image.volumes), out_reference)
    rotation = new.T @ old
    return None if np.allclose(rotation, np.eye(3), rtol=0, atol=1e-12) else rotation


def checked_rotation(rotation: ArrayLike) -> np.ndarray:
    """A caller's matrix, which must be orthogonal; it may mirror."""
    matrix = np.asarray(rotation, float)
    if matrix.shape != (3, 3) or not np.allclose(matrix @ matrix.T, np.eye(3), atol=1e-4):
        raise MrplugError(
            "the rotation must be an orthogonal 3 x 3 matrix, with no voxel size in it"
        )
    return matrix


def _axes(ctx: Context, name: Path | str | None, header: Header, reference: str) -> np.ndarray:
    """The reference axes of a file as columns in scanner space."""
    declared = _frame(header, reference)
    if abs(declared - _frame(header.as_stored(), reference)).max() > 1e-6:
        ctx.warn(
            f"{name}: {reference} follows this file's transform, but its layout would give other "
            "axes once it is converted to NIfTI; for other software, use NIfTI directly"
        )
    return declared


def _frame(header: Header, reference: str) -> np.ndarray:
    return {"xyz": np.eye(3), "ijk": header.rotation, "fsl": header.fsl_rotation}[reference]
