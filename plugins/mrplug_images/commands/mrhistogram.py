"""Count an image's values into bins."""

from typing import Annotated

import mrplug_images
from mrplug import Context, FileIn, FileOut, ImageIn, MaskOption, Option


def mrhistogram(
    ctx: Context,
    image: Annotated[ImageIn, "An image, or a fixel data file."],
    hist: Annotated[FileOut, "A row of the bins' centres, then a row of counts for each volume."],
    *,
    bins: Annotated[
        int | None, Option("How many bins. Default: from the spread of the values.", 2, 10**7)
    ] = None,
    template: Annotated[FileIn | None, "Use the bins of this earlier histogram."] = None,
    mask: MaskOption = None,
    ignorezero: Annotated[bool, "Leave out the values that are zero."] = False,
    allvolumes: Annotated[bool, "Count all volumes together, into one row."] = False,
) -> None:
    """Count an image's values into bins.

    The bins run from the lowest finite value to the highest. Each holds its lower edge but not its
    upper one, so as in MRtrix3, the very highest value may be in none; a message then says so.

    Examples:
      mrplug mrhistogram fa.mif fa_histogram.csv -mask mask.mif -bins 20

    References:
      Freedman and Diaconis, Z Wahrscheinlichkeitstheorie verw Gebiete 57:453, 1981 (the bins)
    """
    if bins and template:
        ctx.warn("ignoring -bins, since -template gives the bins")
    mrplug_images.statistics.histograms.run(
        ctx, image, hist, mask, bins, template, ignore_zero=ignorezero, together=allvolumes
    )
