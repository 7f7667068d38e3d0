"""Give each fixel the value of its voxel."""

from typing import Annotated

import mrplug
import mrplug_fixels as work
from mrplug import Context, FolderIn, ImageIn, MrplugError
from mrplug_fixels.commands._shared import DataName, TargetFolder


def voxel2fixel(
    ctx: Context,
    image_in: Annotated[ImageIn, "An image of one volume, on the fixels' grid."],
    fixel_directory_in: Annotated[FolderIn, "The fixels."],
    fixel_directory_out: TargetFolder,
    fixel_data_out: DataName,
) -> None:
    """Give each fixel the value of its voxel.

    This lets fixelcfestats test a measure of voxels, such as FA, and turns a mask of voxels into
    one of fixels.

    Examples:
      mrplug fod2fixel fod.mif fa_fixels
      mrplug voxel2fixel fa.mif fa_fixels fa_fixels fa.mif
    """
    path = work.folders.reserve_data(ctx, fixel_directory_out, fixel_data_out)
    fixels, image = mrplug.read_fixels(ctx, fixel_directory_in), ctx.open_image(image_in)
    if image.volumes != 1:
        raise MrplugError(f"{image_in}: it has {image.volumes} volumes; choose one with mrconvert")
    values = work.folders.on_grid(ctx, image, fixels).data[tuple(fixels.voxels.T)]
    mrplug.write_fixels(ctx, fixel_directory_out, fixels)
    mrplug.write_fixel_data(ctx, path, fixels, values.real.astype("float32"))
