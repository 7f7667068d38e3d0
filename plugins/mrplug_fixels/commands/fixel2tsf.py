"""Give each point of a streamline its fixel's value."""

from typing import Annotated

import mrplug
import mrplug_fixels as work
from mrplug import Context, FileIn, FileOut, ImageIn, MrplugError
from mrplug_fixels.commands._shared import Angle


def fixel2tsf(
    ctx: Context,
    fixel_in: Annotated[ImageIn, "A data file in its fixel folder."],
    tracks: Annotated[FileIn, "The streamlines."],
    tsf: Annotated[FileOut, "A track scalar file, with which mrview colours those streamlines."],
    *,
    angle: Angle = 45.0,
) -> None:
    """Give each point of a streamline its fixel's value.

    A point gets 0 where its streamline follows no fixel, or one whose value is not finite.

    Examples:
      mrplug fod2fixel fod.mif shown_fixels -afd fd.mif
      mrplug fixel2tsf shown_fixels/fd.mif tracks.tck fd.tsf
    """
    if tsf.suffix.lower() != ".tsf":
        raise MrplugError(f"{tsf}: the name of a track scalar file must end in .tsf")
    fixels, lines = work.folders.fixels_beside(ctx, fixel_in), ctx.open_tractogram(tracks)
    values = work.folders.read_column(ctx, fixel_in, fixels)
    with ctx.create(tsf) as file:
        file.write(mrplug.tsf_header(ctx, lines))
        for part in work.streamlines.along_streamlines(ctx, lines, fixels, values, angle):
            file.write(part.data)
