"""Morphology on mask images, a volume at a time."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mrplug import Context, Image, MrplugError, Output, maths, voxel_mask
from mrplug_images.filters.fourier import check_axes
from mrplug_images.filters.neighbourhoods import radii_of
from mrplug_images.statistics.samples import Box, read_flags


def reshape(
    ctx: Context, path: Path, output: Output, name: str, amount: int, extent: Sequence[int]
) -> None:
    """`amount` is the scale of "clean", and the passes of "dilate" and "erode"."""
    image = ctx.open_image(path, exact=True)
    widths = [2 * radius + 1 for radius in radii_of(extent)]
    if name != "median" and min(image.shape[:3]) == 1:
        ctx.warn(f"{path}: is one voxel thick, but {name} works in three dimensions")
    functions = {"clean": maths.cut_peninsulas, "dilate": maths.dilate, "erode": maths.erode}

    def filtered(box: Box) -> np.ndarray:
        flags = voxel_mask(image[box]).T.copy()
        for volume in flags.reshape(-1, *flags.shape[-3:]):
            if name == "median":
                volume[:] = maths.majority(volume, widths[::-1])
            else:
                volume[:] = functions[name](volume, amount)
        return flags.T

    with ctx.create_image(output, image.header.with_type(bool)) as writer:
        writer.fill(filtered, [image], whole=(0, 1, 2))


def connect(
    ctx: Context,
    path: Path,
    output: Output,
    axes: Sequence[int] | None,
    *,
    largest: bool,
    diagonal: bool,
) -> None:
    image = ctx.open_image(path, exact=True)
    # Pieces of one size are numbered by their places in storage.
    order = np.argsort(np.abs(image.header.strides)).tolist()
    along = [order.index(axis) for axis in _linking(image, axes, diagonal)]
    labels = maths.label_pieces(read_flags(image).transpose(order), along, diagonal=diagonal)
    labels = labels.transpose(np.argsort(order))
    with ctx.create_image(output, image.header.with_type("u1" if largest else "u4")) as writer:
        writer.fill(lambda box: labels[box] == 1 if largest else labels[box])


def _linking(image: Image, axes: Sequence[int] | None, diagonal: bool) -> list[int]:
    along = [axis for axis in check_axes(image, axes) if image.shape[axis] > 1]
    if diagonal and len(along) > 6:
        raise MrplugError(f"{image.name}: -connectivity takes up to 6 axes, not {len(along)}")
    return along
