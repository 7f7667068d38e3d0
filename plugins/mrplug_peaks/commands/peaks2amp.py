"""Write the amplitude of each peak."""

from typing import Annotated

import mrplug_peaks
from mrplug import Context, ImageIn, ImageOut
from mrplug_peaks.formats import require_directions


def peaks2amp(
    ctx: Context,
    directions: Annotated[ImageIn, "The peaks: three volumes each."],
    amplitudes: Annotated[ImageOut, "Their lengths: a volume each, zero for an empty slot."],
) -> None:
    """Write the amplitude of each peak.

    Examples:
      mrplug peaks2amp peaks.mif peak_amplitudes.mif
    """
    image = mrplug_peaks.flatten_slots(ctx, ctx.open_image(directions))
    require_directions(image, "3vector")
    ctx.map_voxels(mrplug_peaks.api.AMPLITUDES, image, {"amplitudes": amplitudes})
