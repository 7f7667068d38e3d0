"""Count the streamlines that follow each fixel."""

from typing import Annotated

import mrplug
import mrplug_fixels as work
from mrplug import Context, FileIn, FolderIn
from mrplug_fixels.commands._shared import Angle, DataName, TargetFolder


def tck2fixel(
    ctx: Context,
    tracks: Annotated[FileIn, "The streamlines."],
    fixel_folder_in: Annotated[FolderIn, "The fixels."],
    fixel_folder_out: TargetFolder,
    fixel_data_out: DataName,
    *,
    angle: Angle = 45.0,
) -> None:
    """Count the streamlines that follow each fixel.

    In each voxel that it crosses, a streamline counts once, for the fixel nearest to its direction.

    Examples:
      mrplug fod2fixel fod.mif tracked_fixels
      mrplug tck2fixel tracks.tck tracked_fixels tracked_fixels count.mif
    """
    path = work.folders.reserve_data(ctx, fixel_folder_out, fixel_data_out)
    fixels = mrplug.read_fixels(ctx, fixel_folder_in)
    mrplug.write_fixels(ctx, fixel_folder_out, fixels)
    counts = work.streamlines.count_streamlines(ctx, ctx.open_tractogram(tracks), fixels, angle)
    mrplug.write_fixel_data(ctx, path, fixels, counts)
