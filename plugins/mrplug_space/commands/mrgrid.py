"""Regrid, crop or pad an image."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import mrplug
import mrplug_space as space
from mrplug import (
    Context,
    DatatypeOption,
    FloatList,
    ImageIn,
    ImageOut,
    IntList,
    MrplugError,
    Option,
    StridesOption,
)
from mrplug_space.options import GRID, InterpOption, OversampleOption

Input = Annotated[ImageIn, "The image."]
Result = Annotated[ImageOut, "The image on its new grid."]
MOST = 1 << 24


def _any_number(word: str) -> float:
    if 3e38 < abs(number := float(word)) < math.inf:
        raise ValueError(f"{word} is beyond single precision")
    return number


@dataclass(frozen=True)
class Storage:
    fill: Annotated[
        float,
        _any_number,
        Option("The value outside the input, which may be nan or inf.", metavar="NUMBER"),
    ] = 0.0
    strides: StridesOption = None
    datatype: DatatypeOption = None

    def output(self, path: Path) -> mrplug.Output:
        return mrplug.Output(path, self.strides, self.datatype)


@dataclass(frozen=True)
class Extent:
    like: Annotated[
        ImageIn | None,
        Option("Move the upper ends to reach this image's number of voxels.", name="as"),
    ] = None
    uniform: Annotated[
        int | None, Option("Move every side by this many voxels.", min=-MOST, max=MOST)
    ] = None
    axis: Annotated[
        list[tuple[int, str]] | None,
        Option(
            "Set one axis, whatever the other options say: 5,2 moves its lower and upper ends by "
            "so many voxels (the other way if negative), and 5:20 or 5:end keeps that range.",
            min=0,
            max=15,
            metavar="INDEX SPEC",
        ),
    ] = None
    all_axes: Annotated[bool, "Apply -as and -uniform to all axes, not just the first three."] = (
        False
    )


def regrid(
    ctx: Context,
    input: Input,
    output: Result,
    *,
    template: Annotated[
        ImageIn | None,
        Option(
            "Take the grid of this image. -size, -voxel or -scale then changes that.", group=GRID
        ),
    ] = None,
    size: Annotated[
        IntList | None,
        Option(
            "The number of voxels along each axis.", min=1, max=MOST, metavar="X,Y,Z", group=GRID
        ),
    ] = None,
    voxel: Annotated[
        FloatList | None,
        Option(
            "The voxel size: one number, or three.", min=1e-9, max=1e9, metavar="MM", group=GRID
        ),
    ] = None,
    scale: Annotated[
        FloatList | None,
        Option(
            "Multiply the number of voxels along each axis: one number, or three.",
            min=1e-9,
            max=1e6,
            metavar="FACTOR",
            group=GRID,
        ),
    ] = None,
    interp: InterpOption = None,
    oversample: OversampleOption = None,
    storage: Storage,
) -> None:
    """Interpolate an image onto another grid.

    The anatomy stays where it is in space. A voxel that is larger than the input's is the mean of
    several samples, so that fine detail does not alias.

    Examples:
      mrplug mrgrid fa.mif regrid fine_fa.mif -voxel 2
      mrplug mrgrid mask.mif regrid fine_mask.mif -template fine_fa.mif -interp nearest
    """
    if (count := bool(size) + bool(voxel) + bool(scale)) > 1 or not (count or template):
        raise MrplugError("regrid needs -template, or just one of -size, -voxel and -scale")
    opened = space.resampling.oversampling.open_measured
    image = opened(ctx, input)
    grid = opened(ctx, template, prefetch=False).header if template else image.header
    grid = space.grids.resizing.resized(grid, size, voxel, scale)
    method = space.resampling.pulling.PullMethod(interp or "cubic", oversample, storage.fill)
    pulled = space.resampling.pulling.pull_linear(ctx, image, grid, None, method)
    pulled.stored_for(image, method).write(ctx, storage.output(output))


def crop(
    ctx: Context,
    input: Input,
    output: Result,
    *,
    mask: Annotated[
        ImageIn | None,
        "Crop to the box around this mask, with a margin of one voxel. With -uniform there is no "
        "such margin, and a negative number adds one.",
    ] = None,
    crop_unbound: Annotated[bool, "Pad where a margin reaches beyond the input."] = False,
    extent: Extent,
    storage: Storage,
) -> None:
    """Remove voxels at the sides of an image.

    Nothing is interpolated, and the voxels that remain keep their places in space.

    Examples:
      mrplug mrgrid dwi.mif crop cropped.mif -mask mask.mif
      mrplug mrgrid fa.mif crop slab.mif -axis 2 10:19
    """
    if mask and extent.like:
        raise MrplugError("give -mask or -as, not both")
    bounds = space.grids.cropping.CropBounds(
        ctx.open_image(input, exact=True), crop=True, all_axes=extent.all_axes
    )
    if mask:
        bounds.fit(ctx.open_image(mask, exact=True), 1 if extent.uniform is None else 0)
    elif not (extent.like or extent.axis or extent.uniform is not None):
        raise MrplugError("crop needs -mask, -as, -uniform or -axis")
    _set(ctx, bounds, extent, confined=not crop_unbound)
    bounds.write(ctx, storage.output(output), storage.fill)


def pad(ctx: Context, input: Input, output: Result, *, extent: Extent, storage: Storage) -> None:
    """Add voxels at the sides of an image.

    Nothing is interpolated, and the input's voxels keep their places in space.

    Examples:
      mrplug mrgrid fa.mif pad padded.mif -uniform 4 -axis 2 0,10 -fill nan
    """
    if not (extent.like or extent.axis or extent.uniform is not None):
        raise MrplugError("pad needs -as, -uniform or -axis")
    bounds = space.grids.cropping.CropBounds(
        ctx.open_image(input, exact=True), crop=False, all_axes=extent.all_axes
    )
    _set(ctx, bounds, extent, confined=False)
    bounds.write(ctx, storage.output(output), storage.fill)


def _set(
    ctx: Context, bounds: space.grids.cropping.CropBounds, extent: Extent, *, confined: bool
) -> None:
    if extent.like:
        bounds.match(ctx.open_header(extent.like, exact=True).shape)
    bounds.move(extent.uniform or 0)
    if confined:
        bounds.confine()
    for axis, spec in extent.axis or ():
        bounds.set(axis, spec)


mrgrid = mrplug.Algorithms(
    "mrgrid",
    "Regrid, crop or pad an image.\n\n"
    "The operation comes after the input, as in: mrgrid in.mif regrid out.mif -voxel 1.25",
    [regrid, crop, pad],
    position=1,
)
