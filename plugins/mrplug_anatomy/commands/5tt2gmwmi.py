"""Mark where grey matter meets white matter, for tckgen's -seed_gmwmi."""

from typing import Annotated

import mrplug_anatomy as anatomy
from mrplug import Context, ImageIn, ImageOut, command


@command(name="5tt2gmwmi")
def gmwmi(
    ctx: Context,
    tissues_in: Annotated[ImageIn, "The five-tissue-type (5TT) image."],
    mask_out: Annotated[ImageOut, "How much of the interface each voxel holds."],
    *,
    mask_in: Annotated[ImageIn | None, "Keep the interface only within this mask."] = None,
) -> None:
    """Mark where grey matter meets white matter, for tckgen's -seed_gmwmi.

    The result is not binary. It is large where the grey and the white fraction both change fast,
    and zero where either is constant, as between white matter and a ventricle.

    Examples:
      mrplug 5tt2gmwmi 5tt.mif interface.mif

    References:
      Smith et al., NeuroImage 62:1924, 2012
    """
    image = ctx.open_image(tissues_in)
    mask = ctx.read_mask(mask_in, image) if mask_in else None
    ctx.write_image(anatomy.tissues.interface.find_interface(ctx, image, mask), mask_out)
