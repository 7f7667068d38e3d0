"""Make an image from the values of each voxel's fixels."""

from typing import Annotated, Literal

import mrplug_fixels as work
from mrplug import Context, ImageIn, ImageOut, Option

Operation = Literal[
    "mean", "sum", "product", "min", "max", "absmax", "magmax", "count", "complexity", "sf",
    "dec_unit", "dec_scaled", "none",
]  # fmt: skip


def _number(word: str) -> float:
    """Any, even nan."""
    return float(word)


def fixel2voxel(
    ctx: Context,
    fixel_in: Annotated[ImageIn, "A data file in its fixel folder."],
    operation: Annotated[Operation, "What to make of a voxel's values."],
    image_out: Annotated[ImageOut, "The image."],
    *,
    number: Annotated[
        int | None, Option("Use only the first so many fixels of each voxel.", 1, 1 << 16)
    ] = None,
    fill: Annotated[
        float | None,
        _number,
        Option("With none, the value where there is no fixel. Default: 0.", metavar="VALUE"),
    ] = None,
    weighted: Annotated[
        ImageIn | None, "Weight the mean, the sum or the colours by this data file, such as FD."
    ] = None,
) -> None:
    """Make an image from the values of each voxel's fixels.

    absmax is the greatest magnitude, and magmax the value that has it. sf is the greatest value's
    share of the sum, and complexity is n / (n - 1) times 1 - sf, for n fixels. dec_unit is a colour
    from the fixels' directions, and dec_scaled that colour times the sum, or with -weighted the
    mean. none gives each fixel a volume. A voxel without fixels is 0, or NaN for min, max
    and a weighted dec_scaled.

    Examples:
      mrplug fod2fixel fod.mif counted -afd fd.mif
      mrplug fixel2voxel counted/fd.mif count fibre_count.mif

    References:
      Riffert et al., NeuroImage 100:176, 2014 (complexity)
    """
    fixels, voxels = work.folders.fixels_beside(ctx, fixel_in), work.voxels
    if operation == "count" and fixel_in.name in work.folders.OWN_FILES:
        values = fixels.directions[:, 0]
    else:
        values = work.folders.read_column(ctx, fixel_in, fixels)
    weights = work.folders.read_column(ctx, weighted, fixels) if weighted else None
    if weighted and operation not in voxels.WEIGHTED:
        ctx.warn(f"-weighted has no effect on {operation}")
        weights = None
    if fill is not None and operation != "none":
        ctx.warn(f"-fill has no effect on {operation}")
    groups = voxels.Groups(fixels, number)
    if operation == "none":
        found = groups.side_by_side(values[groups.members], fill or 0), fill or 0
    else:
        found = voxels.summarise(groups, operation, values, weights, fixels.directions)
    groups.write(ctx, image_out, *found)
