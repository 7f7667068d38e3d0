"""Keep only the fixels that are in a mask."""

from typing import Annotated

import mrplug
import mrplug_fixels as work
from mrplug import Context, FolderIn, FolderOut, ImageIn, MrplugError


def fixelcrop(
    ctx: Context,
    input_fixel_directory: Annotated[FolderIn, "The fixel folder."],
    input_fixel_mask: Annotated[ImageIn, "A data file with 1 for the fixels to keep, else 0."],
    output_fixel_directory: Annotated[FolderOut, "A folder for those, with all their data files."],
) -> None:
    """Keep only the fixels that are in a mask.

    The fixels are numbered anew, so a connectivity matrix must be made again. -mask of
    fixelconnectivity, fixelfilter and fixelcfestats leaves the numbers as they are.

    Examples:
      mrplug fod2fixel fod.mif uncropped -afd fd.mif
      mrplug mrcalc uncropped/fd.mif 0.3 -gt dense.mif
      mrplug fixelcrop uncropped dense.mif cropped
    """
    if work.folders.same_folder(ctx, input_fixel_directory, output_fixel_directory):
        raise MrplugError(
            f"{output_fixel_directory}: the cropped fixels need a folder of their own"
        )
    fixels = mrplug.read_fixels(ctx, input_fixel_directory)
    kept, rows = work.layout.cropped(fixels, work.folders.read_mask(ctx, input_fixel_mask, fixels))
    work.folders.copy_data(ctx, input_fixel_directory, fixels, output_fixel_directory, kept, rows)
