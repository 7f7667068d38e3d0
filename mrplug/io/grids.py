"""Putting two images on one grid, and in one storage order."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mrplug.base.errors import MrplugError, StrPath
from mrplug.base.messages import Reporter
from mrplug.io.files import Files
from mrplug.io.header import size_text
from mrplug.io.image import Image
from mrplug.io.layout import slab_order, stream
from mrplug.io.store import scratch_store
from mrplug.maths.voxels import nearest_voxel

POSITION_TOLERANCE = 0.01  # of a voxel


def on_grid_of(messages: Reporter, image: Image, reference: Image) -> Image:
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
        messages.warn(
            f"{image.name} and {reference.name} are not at the same position in space (up to "
            f"{shift:.3g} mm apart); their voxels are paired as if they were"
        )
    return replace(image, header=header)


def in_slab_order(files: Files, image: Image, spatial: tuple[int, ...]) -> Image:
    """`image` stored so that it can be read by slabs that follow these spatial strides."""
    folder = files.scratch_folder
    return restrided(files, image, slab_order(image.header, spatial).strides, folder)


def restrided(
    files: Files, image: Image, strides: tuple[int, ...], folder: StrPath | None
) -> Image:
    """`image` in this storage order: itself, or a scratch copy that may need room in `folder`."""
    header = image.header
    if strides == header.strides:
        return image
    size = header.voxels * header.volumes * header.dtype.itemsize
    store = scratch_store(size, folder, f"the temporary copy of {image.name}")
    position = 0
    for piece in stream(image.store, header, strides):
        files.workers.check_stop()
        store.write(position, piece)
        position += piece.nbytes
    return replace(image, header=replace(header, strides=strides), store=store)


def voxel_mask(values: ArrayLike) -> np.ndarray:
    """Which values count as set: as in MRtrix3, those that round to something other than zero."""
    array = np.asarray(values).real
    return (abs(array) >= 0.5) & np.isfinite(array) if array.dtype.kind == "f" else array != 0


def check_mask(mask: Image) -> Image:
    if mask.volumes != 1:
        raise MrplugError(f"{mask.name}: a mask must be 3D, but this is {size_text(mask.shape)}")
    return mask


def mask_on_grid(messages: Reporter, mask: Image, reference: Image, resample: bool) -> np.ndarray:
    """A flag for each voxel of `reference`. To `resample` is to take the mask's nearest voxel."""
    shape = reference.shape[:3]
    if not resample:
        return voxel_mask(on_grid_of(messages, check_mask(mask), reference).data).reshape(shape)
    flags = np.pad(voxel_mask(check_mask(mask).data).reshape(mask.shape[:3]), 1)
    matrix = np.linalg.solve(mask.affine, reference.affine)
    matrix[:3, 3] += 1  # for the padding
    axes = np.ogrid[: shape[0], : shape[1], : shape[2]]
    return flags.ravel()[nearest_voxel(axes, matrix, flags.shape)]
