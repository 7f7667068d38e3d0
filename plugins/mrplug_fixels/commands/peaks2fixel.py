"""Make a fixel of each vector in an image of peaks."""

from typing import Annotated

import mrplug
import mrplug_fixels as work
from mrplug import Context, FolderOut, ImageIn, Option


def peaks2fixel(
    ctx: Context,
    directions: Annotated[ImageIn, "Volumes of x, y and z for each peak, in scanner axes."],
    fixels: Annotated[FolderOut, "The fixel folder to make."],
    *,
    dataname: Annotated[
        str | None,
        Option(
            "The data file for the vectors' lengths. Default: amplitudes.mif, unless all are 1.",
            metavar="NAME",
        ),
    ] = None,
) -> None:
    """Make a fixel of each vector in an image of peaks.

    Vectors that are zero or not finite are left out.

    Examples:
      mrplug peaks2fixel peaks.mif fixels_of_peaks
    """
    found, lengths, all_unit = work.vectors.from_peaks(ctx.open_image(directions))
    if all_unit and dataname:
        ctx.warn(f"{directions}: all its vectors have length 1, so {dataname} holds only ones")
    names = [dataname] if dataname else ["amplitudes.mif"] * (not all_unit)
    paths = [work.folders.reserve_data(ctx, fixels, name) for name in names]
    work.folders.start_folder(ctx, fixels, found, [path.name for path in paths])
    for path in paths:
        mrplug.write_fixel_data(ctx, path, found, lengths)
