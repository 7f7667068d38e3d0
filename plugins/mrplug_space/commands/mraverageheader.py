"""Make the grid that lies midway between images."""

from __future__ import annotations

from typing import Annotated, Literal

import mrplug
import mrplug_space as space
from mrplug import Context, DatatypeOption, ImageIn, ImageOut, Option


def mraverageheader(
    ctx: Context,
    input: Annotated[list[ImageIn], "The images, of which only the headers are read."],
    output: Annotated[ImageOut, "An empty image on the average grid."],
    *,
    padding: Annotated[float, Option("Add this many voxels on each side.", min=0, max=1e4)] = 0.0,
    resolution: Annotated[
        Literal["max", "mean"], "Take the finest of the voxel sizes (max), or their mean."
    ] = "mean",
    fill: Annotated[bool, "Set every voxel to 1, and not to 0."] = False,
    datatype: DatatypeOption = None,
) -> None:
    """Make the grid that lies midway between images.

    It has their mean orientation and covers all of them, so it favours none as a template's grid.

    Examples:
      mrplug mraverageheader fa.mif 5tt.mif average_grid.mif -padding 2
    """
    headers = [ctx.open_header(path, exact=True) for path in input]
    grid = space.average_grid(headers, padding=padding, finest=resolution == "max")
    target = mrplug.Output(output, datatype=datatype)
    with ctx.create_image(target, grid.with_type(bool)) as writer:
        writer.fill(lambda _: fill)
