"""Join images along an axis."""

from __future__ import annotations

from typing import Annotated

import mrplug_images
from mrplug import Context, DatatypeOption, ImageIn, ImageOut, Option


def mrcat(
    ctx: Context,
    image1: Annotated[ImageIn, "The first image, which gives the output its place in space."],
    image2: Annotated[list[ImageIn], "The others."],
    output: Annotated[ImageOut, "All of them, end to end."],
    *,
    axis: Annotated[
        int | None,
        Option(
            "The axis, counted from 0. Default: the last that is longer than 1 in any image, but "
            "at least 3.",
            min=0,
            max=15,
        ),
    ] = None,
    datatype: DatatypeOption = None,
) -> None:
    """Join images along an axis.

    Along axis 3, their gradient tables and phase encodings are joined too. The output has a type
    that holds the values of them all.

    Examples:
      mrplug mrcat fa.mif md.mif maps.mif
    """
    conversion, names = mrplug_images.conversion, [image1, *image2]
    headers = [ctx.open_header(name, exact=True) for name in names]
    axis = conversion.joining.default_axis(headers) if axis is None else axis
    header = conversion.joining.joined_header(ctx, names, headers, axis)
    with ctx.create_image(output, conversion.editing.with_storage(ctx, header, datatype)) as writer:
        conversion.joining.join(
            ctx, writer, lambda k: ctx.open_image(names[k], exact=True), headers, axis
        )
