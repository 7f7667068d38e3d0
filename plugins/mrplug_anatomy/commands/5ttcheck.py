"""Check that images keep the rules of the 5TT format."""

from typing import Annotated

import mrplug_anatomy as anatomy
from mrplug import Context, ImageIn, PrefixOut, command


@command(name="5ttcheck")
def check(
    ctx: Context,
    inputs: Annotated[list[ImageIn], "The five-tissue-type (5TT) images."],
    *,
    voxels: Annotated[
        PrefixOut | None,
        "Write a mask of the faulty voxels, if there are any. With several inputs, each one's "
        "name is added to this.",
    ] = None,
) -> None:
    """Check that images keep the rules of the 5TT format.

    An image must have five volumes, and every value must lie from 0 to 1; if not, the command
    fails. In each voxel the five must sum to 0 or, within 0.001, to 1; if not, there is a warning.

    Examples:
      mrplug 5ttcheck 5tt.mif -voxels faulty.mif
    """
    anatomy.tissues.conformity.check_images(ctx, inputs, voxels)
