"""Grow, shrink or clean a mask, or label its pieces."""

from dataclasses import dataclass
from typing import Annotated, Literal

import mrplug
import mrplug_images
from mrplug import Context, ImageIn, ImageOut, IntList, Option, StridesOption
from mrplug_images.commands._filters import warn_of_idle

TAKES = {
    "clean": "scale",
    "connect": "axes largest connectivity",
    "dilate": "npass",
    "erode": "npass",
    "median": "extent",
}


@dataclass(frozen=True)
class MaskFilterOptions:
    npass: Annotated[int, Option("dilate, erode: by how many voxels.", 0, 10**6)] = 1
    scale: Annotated[
        int, Option("clean: cut bridges up to twice so many voxels wide.", 1, 10**6)
    ] = 2
    axes: Annotated[IntList | None, Option("connect: along these axes. Default: 0,1,2.", 0, 15)] = (
        None
    )
    largest: Annotated[bool, "connect: keep only the largest piece."] = False
    connectivity: Annotated[bool, "connect: by edges and corners too, and not only faces."] = False
    extent: Annotated[
        IntList | None,
        Option("median: the box's odd width, or three widths. Default: 3.", 1, 100_001, "VOXELS"),
    ] = None


def maskfilter(
    ctx: Context,
    input: Annotated[ImageIn, "The mask: the voxels whose values do not round to zero."],
    filter: Annotated[Literal["clean", "connect", "dilate", "erode", "median"], "The filter."],
    output: Annotated[ImageOut, "The new mask, or the labels."],
    *,
    options: MaskFilterOptions,
    strides: StridesOption = None,
) -> None:
    """Grow, shrink or clean a mask, or label its pieces.

    dilate adds the voxels that share a face with the mask, and erode removes those that share one
    with its outside. median sets a voxel if at least half of the box around it is set. clean keeps
    the largest piece, without the parts that hang on it by a thin bridge, such as the eyes. These
    work on each volume by itself. connect numbers the pieces of the whole image, largest first.

    Examples:
      mrplug maskfilter mask.mif erode inner.mif -npass 2
      mrplug maskfilter inner.mif connect core.mif -largest
    """
    warn_of_idle(ctx, filter, options, TAKES)
    work, target = mrplug_images.filters.masks, mrplug.Output(output, strides)
    if filter == "connect":
        flags = {"largest": options.largest, "diagonal": options.connectivity}
        work.connect(ctx, input, target, options.axes, **flags)
    else:
        amount = options.scale if filter == "clean" else options.npass
        work.reshape(ctx, input, target, filter, amount, options.extent or (3,))
