"""Opening images of any format, and putting two of them on one grid."""

from __future__ import annotations

import itertools
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mrplug.errors import MrplugError, StrPath, blame
from mrplug.io.formats import format_of
from mrplug.io.header import size_text
from mrplug.io.image import Image
from mrplug.io.inputs import open_input
from mrplug.io.layout import slab_order, stream
from mrplug.io.store import scratch_store
from mrplug.registry import installed

if TYPE_CHECKING:
    from mrplug.context import Context

POSITION_TOLERANCE = 0.01  # of a voxel


def read_image(ctx: Context, path: Path) -> Image:
    if path.is_dir() or path.suffix.lower() in (".dcm", ".ima"):
        raise MrplugError(
            f"{path}: mrplug does not read DICOM files or folders; convert the series first, "
            "with dcm2niix or with MRtrix3's mrconvert"
        )
    open_input(path).close()
    ctx.note_input(path)
    image_format = format_of(path, installed().image_formats, "image")
    with blame(path):
        try:
            image = image_format.read(ctx, path)
        except ValueError as error:
            raise MrplugError(f"{path}: not a valid image: {error}") from error
    return replace(image, name=str(path), own_axes=image_format.any_layout)


def on_grid_of(ctx: Context, image: Image, reference: Image) -> Image:
    """`image` indexed as `reference` is, whatever its own storage order."""
    header = image.header.aligned(reference.header.rotation)
    shape = reference.shape[:3]
    if header.shape[:3] != shape:
        raise MrplugError(
            f"{image.name}: its grid of {size_text(header.shape[:3])} voxels does not match "
            f"the {size_text(shape)} of {reference.name}; resample it first"
        )
    corners = np.array(list(itertools.product(*[(0, size - 1) for size in shape], [1])))
    shift = np.linalg.norm(corners @ (header.affine - reference.affine).T, axis=1).max()
    if shift > POSITION_TOLERANCE * min(reference.header.spacing[:3]):
        ctx.warn(
            f"{image.name} and {reference.name} are not at the same position in space (up to "
            f"{shift:.3g} mm apart); their voxels are paired as if they were"
        )
    return replace(image, header=header)


def in_slab_order(ctx: Context, image: Image, spatial: tuple[int, ...]) -> Image:
    """`image` stored so that it can be read by slabs that follow these spatial strides."""
    folder = ctx.settings.text("TmpFileDir", "") or None
    return restrided(ctx, image, slab_order(image.header, spatial).strides, folder)


def restrided(
    ctx: Context, image: Image, strides: tuple[int, ...], folder: StrPath | None
) -> Image:
    """`image` in this storage order: itself, or a scratch copy that may need room in `folder`."""
    header = image.header
    if strides == header.strides:
        return image
    size = header.voxels * header.volumes * header.dtype.itemsize
    store = scratch_store(size, folder, f"the temporary copy of {image.name}")
    position = 0
    for piece in stream(image.store, header, strides):
        ctx.check_stop()
        store.write(position, piece)
        position += piece.nbytes
    return replace(image, header=replace(header, strides=strides), store=store)
