"""Make an image of streamlines, such as their density."""

from typing import Annotated

from mrplug import Context, DatatypeOption, FileIn, ImageOut
from mrplug_tracks import mapping
from mrplug_tracks.mapping.options import MapOptions


def tckmap(
    ctx: Context,
    tracks: Annotated[FileIn, "The tractogram."],
    output: Annotated[ImageOut, "The map."],
    *,
    options: MapOptions,
    datatype: DatatypeOption = None,
) -> None:
    """Make an image of streamlines, such as their density.

    By default each streamline adds 1 to every voxel that it visits, and the counts are stored as
    uint32. Other maps are float32. The voxels may be much smaller than those of the scan.

    Examples:
      mrplug tckmap tracks.tck density.mif -template fa.mif
      mrplug tckmap tracks.tck colours.mif -vox 2 -dec -tck_weights_in weights.txt
      mrplug tckmap tracks.tck reach.mif -vox 4 -contrast length -stat_vox mean

    References:
      Calamante et al., NeuroImage 53:1233, 2010 (track density)
      Calamante et al., NeuroImage 59:2494, 2012 (other contrasts)
      Pannek et al., NeuroImage 55:133, 2011 (mean length)
      Dhollander et al., NeuroImage 94:312, 2014 (-tod)
      Smith et al., NeuroImage 67:298, 2013 (-precise)
    """
    made = mapping.maps.TrackMap(ctx, ctx.open_tractogram(tracks), options, datatype)
    with ctx.create_image(output, made.header) as writer:
        writer.fill(made.values)
