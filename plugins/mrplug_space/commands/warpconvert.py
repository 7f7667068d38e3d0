"""Convert between kinds of warp, ITK's included."""

from __future__ import annotations

from typing import Annotated, Literal

import mrplug_space as space
from mrplug import Context, ImageIn, ImageOut, MrplugError
from mrplug_space.options import FromOption

Kind = Literal[
    "deformation2displacement",
    "displacement2deformation",
    "warpfull2deformation",
    "warpfull2displacement",
    "itk2deformation",
    "deformation2itk",
]


def warpconvert(
    ctx: Context,
    input: Annotated[ImageIn, "The warp."],
    type: Annotated[Kind, "What the warp is, and what it is to become."],
    output: Annotated[ImageOut, "The converted warp."],
    *,
    template: Annotated[
        ImageIn | None,
        "For a full warp: the grid of the output, in the space of the image that stays.",
    ] = None,
    midway_space: Annotated[bool, "For a full warp: go only as far as its midway grid."] = False,
    moving: FromOption = None,
) -> None:
    """Convert between kinds of warp, ITK's included.

    A deformation holds each voxel's position in the other image, and a displacement the step from
    the voxel to there. A full warp is the 5D file of mrregister -nl_warp_full. itk is the
    displacement field of ANTs, 3D Slicer and ITK, such as ANTs' 1Warp.nii.gz.

    Examples:
      mrplug warpinit fa.mif unmoved.mif
      mrplug warpconvert unmoved.mif deformation2displacement steps.mif
      mrplug warpconvert unmoved.mif deformation2itk for_ants.nii.gz
      mrplug warpconvert for_ants.nii.gz itk2deformation from_ants.mif
    """
    conversion = space.warps.conversion
    if type.startswith("warpfull"):
        if not (template or midway_space):
            raise MrplugError(f"{type} needs -template or -midway_space")
        grid = ctx.open_header(template, exact=True) if template and not midway_space else None
        field = space.read_full_warp(ctx, input).deformation(grid, moving=moving or 1)
        conversion.write_shifted(ctx, output, field, -type.endswith("displacement"), None)
        return
    if template or midway_space or moving:
        ctx.warn(f"-template, -midway_space and -from have no effect with {type}")
    if type == "itk2deformation":
        conversion.write_from_itk(ctx, input, output)
        return
    positions = type.startswith("deformation")
    field = (space.read_deformation if positions else space.warps.files.read_field)(ctx, input)
    if type == "deformation2itk":
        conversion.write_for_itk(ctx, field, output)
    else:
        conversion.write_shifted(ctx, output, field, -1 if positions else 1, field.header)
