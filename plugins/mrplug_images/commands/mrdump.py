"""Print an image's values, one on each line."""

from typing import Annotated

import mrplug_images
from mrplug import Context, FileOut, ImageIn, MaskOption


def mrdump(
    ctx: Context,
    input: Annotated[ImageIn, "An image, or a fixel data file."],
    output: Annotated[FileOut | None, "A text file, in place of standard output."] = None,
    *,
    mask: MaskOption = None,
) -> None:
    """Print an image's values, one on each line.

    The axis with the smallest stride changes fastest, and every index rises. So two images give
    their voxels in the same order only if they have the same strides. Floats get six digits.

    Examples:
      mrplug mrdump fa.mif fa_values.txt -mask mask.mif
    """
    mrplug_images.statistics.dump.run(ctx, input, output, mask)
