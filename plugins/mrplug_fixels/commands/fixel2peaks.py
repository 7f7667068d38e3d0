"""Make an image with a vector for each fixel."""

import math
from typing import Annotated

import mrplug
import mrplug_fixels as work
from mrplug import Context, FileIn, ImageOut, Option


def fixel2peaks(
    ctx: Context,
    source: Annotated[
        FileIn,
        Option(
            "A data file, whose values become the vectors' lengths; or for unit vectors, a fixel "
            "folder, its index or its directions.",
            name="in",
        ),
    ],
    out: Annotated[ImageOut, "The image, with volumes of x, y and z for each fixel of a voxel."],
    *,
    number: Annotated[
        int | None, Option("Vectors in each voxel. Default: the most that one has.", 1, 1 << 16)
    ] = None,
    nan: Annotated[bool, "Write NaN, not 0, where a voxel has no further fixel."] = False,
) -> None:
    """Make an image with a vector for each fixel.

    Examples:
      mrplug fod2fixel fod.mif peak_fixels -afd fd.mif
      mrplug fixel2peaks peak_fixels/fd.mif fixel_peaks.mif -number 3
    """
    whole = source.is_dir()
    fixels = mrplug.read_fixels(ctx, source) if whole else work.folders.fixels_beside(ctx, source)
    vectors, fill = fixels.directions, math.nan if nan else 0.0
    if not whole and source.name not in work.folders.OWN_FILES:
        vectors = work.vectors.scaled(vectors, work.folders.read_column(ctx, source, fixels))
    groups = work.voxels.Groups(fixels, number)
    groups.write(ctx, out, groups.side_by_side(vectors[groups.members], fill), fill)
