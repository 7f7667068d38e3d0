"""Print the mean, median, spread and range of an image."""

from typing import Annotated, Literal

import mrplug_images
from mrplug import Context, ImageIn, MaskOption

Field = Literal["mean", "median", "std", "std_rv", "min", "max", "count"]


def mrstats(
    ctx: Context,
    image: Annotated[ImageIn, "An image, or a fixel data file."],
    *,
    output: Annotated[
        list[Field] | None, "Print only this number, without the table. It can be repeated."
    ] = None,
    mask: MaskOption = None,
    ignorezero: Annotated[bool, "Leave out the values that are zero."] = False,
    allvolumes: Annotated[bool, "Print one line for all volumes, and not one for each."] = False,
) -> None:
    """Print the mean, median, spread and range of an image.

    Values that are NaN or infinite are left out. std is the standard deviation of a sample, with
    n - 1 below the line. Complex values have no median, and their real and imaginary parts are
    described apart, except by std_rv, which is the root of the sum of both variances. -quiet
    leaves out the table's heading.

    Examples:
      mrplug mrstats fa.mif -mask mask.mif
      mrplug mrstats dwi.mif -mask mask.mif -allvolumes -output mean -output std
    """
    mrplug_images.statistics.summary.run(
        ctx, image, mask, output or (), ignore_zero=ignorezero, together=allvolumes
    )
