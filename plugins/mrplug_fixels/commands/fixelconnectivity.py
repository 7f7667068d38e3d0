"""Find which fixels share streamlines."""

from typing import Annotated

import mrplug
import mrplug_fixels as work
from mrplug import Context, FileIn, FolderIn, FolderOut, ImageIn, Option
from mrplug_fixels.commands._shared import Angle


def fixelconnectivity(
    ctx: Context,
    fixel_directory: Annotated[FolderIn, "The template's fixels."],
    tracks: Annotated[FileIn, "Streamlines of the whole template, best after tcksift."],
    matrix: Annotated[FolderOut, "A folder for the matrix."],
    *,
    threshold: Annotated[float, Option("Drop entries below this.", min=0, max=1)] = 0.01,
    angle: Angle = 45.0,
    mask: Annotated[ImageIn | None, "A data file with 1 for the fixels to use, else 0."] = None,
) -> None:
    """Find which fixels share streamlines.

    Entry (f, g) of the matrix is the share of the streamlines through fixel f that also pass
    through fixel g. fixelfilter and fixelcfestats need it. It takes eight bytes an entry on disk,
    and is never held in memory.

    Examples:
      mrplug fod2fixel fod.mif joined_fixels
      mrplug fixelconnectivity joined_fixels tracks.tck fixel_matrix

    References:
      Raffelt et al., NeuroImage 117:40, 2015
    """
    fixels = mrplug.read_fixels(ctx, fixel_directory)
    work.matrix.files.reserve(ctx, matrix)
    chosen = work.folders.read_mask(ctx, mask, fixels) if mask else None
    rows = work.matrix.product.connectivity_rows(
        ctx, ctx.open_tractogram(tracks), fixels, chosen, angle=angle, threshold=threshold
    )
    work.matrix.files.write(ctx, matrix, fixels, rows)
