"""Give an image the range of intensities of another."""

from typing import Annotated, Literal

import mrplug_images
from mrplug import Context, ImageIn, ImageOut, Option


def mrhistmatch(
    ctx: Context,
    type: Annotated[
        Literal["scale", "linear", "nonlinear"],
        "Whether to fit a factor, a factor and an offset, or a rising curve.",
    ],
    input: Annotated[ImageIn, "The image to change."],
    target: Annotated[ImageIn, "The image to resemble. It may lie on another grid."],
    output: Annotated[ImageOut, "The changed image."],
    *,
    mask_input: Annotated[ImageIn | None, "Fit only the input's values within this mask."] = None,
    mask_target: Annotated[ImageIn | None, "Fit only the target's values within this mask."] = None,
    bins: Annotated[
        int | None,
        Option("For nonlinear, how many bins. Default: from the spread of the values.", 2, 10**7),
    ] = None,
) -> None:
    """Give an image the range of intensities of another.

    scale and linear fit the sorted values of one image to those of the other, and record the result
    in the header, as mrhistmatch_scale and mrhistmatch_offset. nonlinear matches the cumulative
    histograms of the values that are not zero. NaN and infinity stay as they are.

    Examples:
      mrplug mrhistmatch linear md.mif fa.mif md_like_fa.mif -mask_input mask.mif

    References:
      Bhushan et al., NeuroImage 115:269, 2015 (matching contrasts for registration)
    """
    if bins and type != "nonlinear":
        ctx.warn(f"ignoring -bins, since {type} uses none")
    masks = mask_input, mask_target
    mrplug_images.statistics.matching.run(ctx, type, (input, target), masks, output, bins)
