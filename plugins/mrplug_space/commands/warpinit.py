"""Make the deformation field that moves nothing."""

from __future__ import annotations

from typing import Annotated

import mrplug_space as space
from mrplug import Context, ImageIn, ImageOut


def warpinit(
    ctx: Context,
    template: Annotated[ImageIn, "The image whose grid the field gets."],
    warp: Annotated[ImageOut, "Three volumes, with each voxel's own x, y and z in millimetres."],
) -> None:
    """Make the deformation field that moves nothing.

    Move it with another program as if it were an image, and it becomes that program's transform
    as a deformation field; warpcorrect then marks the voxels that came from outside. For ANTs,
    warpconvert does this in one step.

    Examples:
      mrplug warpinit fa.mif unmoved.mif
    """
    space.warps.conversion.write_identity(ctx, warp, ctx.open_header(template, exact=True))
