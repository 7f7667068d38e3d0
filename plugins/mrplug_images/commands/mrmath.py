"""Take a statistic across images, or along an axis."""

from __future__ import annotations

from typing import Annotated

import mrplug
import mrplug_images
from mrplug import Context, DatatypeOption, ImageIn, ImageOut, MrplugError, Option
from mrplug_images.commands._reductions import Statistic

# More images than this are read in turn, since each open one that is gzipped is held in memory.
MOST_OPEN = 32


def mrmath(
    ctx: Context,
    input: Annotated[list[ImageIn], "Several images of one size, or one with -axis."],
    operation: Statistic,
    output: Annotated[ImageOut, "The statistic at each voxel."],
    *,
    axis: Annotated[
        int | None, Option("Work along this axis of one image; 3 is the volumes.", min=0, max=15)
    ] = None,
    keep_unary_axes: Annotated[
        bool, "Across images, keep the first one's final axes of size 1."
    ] = False,
    datatype: DatatypeOption = None,
) -> None:
    """Take a statistic across images, or along an axis.

    The median leaves out NaN, and the other statistics leave out infinities too. Where no value is
    left, the sum is 0 and the others are NaN.

    Examples:
      mrplug mrmath dwi.mif mean mean_signal.mif -axis 3
      mrplug mrmath gm.mif csf.mif sum not_white.mif
    """
    if axis is not None and len(input) > 1:
        raise MrplugError(f"-axis takes one image, and {len(input)} were given")
    reductions = mrplug_images.arithmetic.reductions
    headers = [ctx.open_header(path, exact=True) for path in input]
    if axis is None and len(input) < 2:
        raise MrplugError(f"{input[0]}: give more images, or -axis 3 to work across its volumes")
    for path, header in zip(input, headers):
        if header.dtype.kind == "c":
            ctx.warn(f"{path}: only the real part of its complex values is used")
        mrplug_images.arithmetic.rounding.check_file(ctx, path, header)
    if axis is None:
        header = reductions.header_across(headers, input, keep_ones=keep_unary_axes)
        mrplug_images.headers.merging.check_positions(ctx, dict(zip(map(str, input), headers)))
    else:
        header = reductions.header_along(headers[0], input[0], axis)
    images = (ctx.open_image(path, exact=True) for path in input)
    target = mrplug.Output(output, datatype=datatype, same_volumes=axis != 3)
    with ctx.create_image(target, header.with_type("float32")) as writer:
        if axis is not None:
            reductions.fill_along(writer, next(images), operation, axis)
        elif len(input) <= MOST_OPEN:
            reductions.fill_across(writer, list(images), operation)
        else:
            reductions.fill_in_turn(ctx, writer, input, operation)
