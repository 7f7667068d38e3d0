"""Move streamlines by a deformation field."""

from __future__ import annotations

from typing import Annotated

import mrplug_space as space
from mrplug import Context, FileIn, FileOut, ImageIn, TemplateOption


def tcktransform(
    ctx: Context,
    tracks: Annotated[FileIn, "The streamlines."],
    transform: Annotated[ImageIn, "For each voxel around the streamlines, the position to go to."],
    output: Annotated[FileOut, "The moved streamlines."],
    *,
    template: TemplateOption = None,
) -> None:
    """Move streamlines by a deformation field.

    Points move the opposite way to images: to take streamlines from a subject to a template, give
    the field that takes the template's image to the subject. Points that the field does not cover
    are left out, with a warning. The streamlines keep their number and order, so their weights
    still fit.

    Examples:
      mrplug warpinit fa.mif unmoved.mif
      mrplug tckgen dwi.mif few.tck -algorithm Tensor_Det -seed_image mask.mif -select 50
      mrplug tcktransform few.tck unmoved.mif few_moved.tck
    """
    if not (template or output.name.lower().endswith(".tck")):
        ctx.warn(f"{output}: its grid is not that of the new space; give that with -template")
    field, grid = space.read_deformation(ctx, transform), None
    if template:
        grid = ctx.open_image(template, prefetch=False)
    space.warps.streamlines.write_moved(ctx, ctx.open_tractogram(tracks), field, output, grid)
