"""Mark the voxels of a warp that point outside."""

from __future__ import annotations

from typing import Annotated

import mrplug_space as space
from mrplug import Context, ImageIn, ImageOut, Option


def _position(word: str) -> tuple[float, ...]:
    numbers = tuple(map(float, word.split(",")))
    if len(numbers) not in (1, 3):
        raise ValueError("give one number, or three with commas between them")
    return numbers


def warpcorrect(
    ctx: Context,
    input: Annotated[ImageIn, "A deformation field."],
    output: Annotated[ImageOut, "The field, with NaN in place of the marker."],
    *,
    marker: Annotated[
        tuple[float, ...],
        _position,
        Option(
            "The position that stands for outside: one number, or three. It may be nan or inf.",
            metavar="X,Y,Z",
        ),
    ] = (0.0,),
    tolerance: Annotated[
        float, Option("How far from the marker a position may be, in millimetres.", min=0, max=1e30)
    ] = 1e-5,
) -> None:
    """Mark the voxels of a warp that point outside.

    When another program moves a field from warpinit, it writes a constant where it has no value.
    That would be read as a position, so it has to become NaN.

    Examples:
      mrplug warpinit fa.mif unmoved.mif
      mrplug mrgrid unmoved.mif pad zero_outside.mif -uniform 2
      mrplug warpcorrect zero_outside.mif nan_outside.mif
    """
    field = space.warps.files.read_field(ctx, input)
    if count := space.warps.conversion.write_corrected(ctx, output, field, marker, tolerance):
        ctx.info(f"{count:,} voxels are marked as outside")
    else:
        ctx.warn(f"{input}: no voxel holds the marker {','.join(f'{v:g}' for v in marker)}")
