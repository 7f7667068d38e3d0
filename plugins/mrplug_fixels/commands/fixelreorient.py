"""Turn fixels as a deformation field turns the fibres."""

from dataclasses import replace
from typing import Annotated

import mrplug
import mrplug_fixels as work
from mrplug import Context, FolderIn, FolderOut, ImageIn


def fixelreorient(
    ctx: Context,
    fixel_in: Annotated[FolderIn, "Fixels from FODs that were warped, but not reoriented."],
    warp: Annotated[ImageIn, "The deformation field that warped them, on the fixels' grid."],
    fixel_out: Annotated[FolderOut, "A folder for the turned fixels and copies of the data files."],
) -> None:
    """Turn fixels as a deformation field turns the fibres.

    With -force, the two folders may be the same, and only the directions are replaced. Do that
    once: a second run would turn them again.

    Examples:
      mrplug fod2fixel fod.mif unturned -afd fd.mif
      mrplug warpinit fod.mif no_warp.mif
      mrplug fixelreorient unturned no_warp.mif turned

    References:
      Raffelt et al., NeuroImage 144:58, 2017
    """
    fixels = mrplug.read_fixels(ctx, fixel_in)
    turned = work.reorientation.reoriented(ctx, fixels, ctx.open_image(warp))
    if work.folders.same_folder(ctx, fixel_in, fixel_out):
        mrplug.write_fixel_data(ctx, work.folders.directions_file(ctx, fixel_out), fixels, turned)
    else:
        new = replace(fixels, directions=turned)
        work.folders.copy_data(ctx, fixel_in, fixels, fixel_out, new, slice(None))
