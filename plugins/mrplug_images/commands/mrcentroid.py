"""Print an image's centre of mass."""

from typing import Annotated

import mrplug_images
from mrplug import Context, ImageIn, MaskOption


def mrcentroid(
    ctx: Context,
    input: Annotated[ImageIn, "A 3D image, whose values are the masses."],
    *,
    mask: MaskOption = None,
    voxelspace: Annotated[bool, "Print voxel indices, and not scanner millimetres."] = False,
) -> None:
    """Print an image's centre of mass.

    Examples:
      mrplug mrcentroid mask.mif
    """
    mrplug_images.statistics.centroid.run(ctx, input, mask, in_voxels=voxelspace)
