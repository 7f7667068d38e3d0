"""Invert a warp."""

from __future__ import annotations

from typing import Annotated

import mrplug_space as space
from mrplug import Context, ImageIn, ImageOut


def warpinvert(
    ctx: Context,
    input: Annotated[ImageIn, "A deformation field."],
    output: Annotated[ImageOut, "The field that undoes it."],
    *,
    template: Annotated[
        ImageIn | None, "The grid of the output. Default: that of the input."
    ] = None,
    displacement: Annotated[bool, "The input holds displacements, and so will the output."] = False,
) -> None:
    """Invert a warp.

    The inverse belongs on a grid in the space that the input points to, so give the moving image as
    -template. Voxels that the input does not reach are NaN. The warp may include any rotation
    and translation.

    Examples:
      mrplug warpinit fa.mif unmoved.mif
      mrplug warpinvert unmoved.mif inverse.mif -template mask.mif
    """
    grid = ctx.open_header(template, exact=True) if template else None
    if displacement:
        field = space.warps.conversion.as_deformation(space.warps.files.read_field(ctx, input))
    else:
        field = space.read_deformation(ctx, input)
    inverse = space.invert_deformation(field, grid)
    space.warps.conversion.write_shifted(ctx, output, inverse, -displacement, None)
