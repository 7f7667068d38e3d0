"""Sample an image along streamlines."""

from typing import Annotated, Literal

import mrplug_tracks as tracks
from mrplug import Context, FileIn, FileOut, ImageIn, MrplugError


def tcksample(
    ctx: Context,
    tracks_in: Annotated[FileIn, "The tractogram."],
    image_in: Annotated[ImageIn, "The image to sample, such as FA."],
    values_out: Annotated[FileOut, "A text file or, without -stat_tck, a .tsf file."],
    *,
    stat_tck: Annotated[
        Literal["mean", "median", "min", "max"] | None, "Write one value per streamline."
    ] = None,
    nointerp: Annotated[bool, "Take the value of the voxel that holds each point."] = False,
    precise: Annotated[
        bool, "With -stat_tck: weight each voxel by the streamline's length in it."
    ] = False,
    use_tdi_fraction: Annotated[
        bool, "With -precise: share each voxel's value among its streamlines, by length."
    ] = False,
) -> None:
    """Sample an image along streamlines.

    By default the image is interpolated trilinearly at each point, and each streamline gets a line
    of values. With -stat_tck the output is one row with a value per streamline, which
    tck2connectome takes as its -scale_file. The mean is weighted by length. Points outside the
    image count as 0, and -precise leaves them out.

    Examples:
      mrplug tcksample tracks.tck fa.mif fa_along.txt
      mrplug tcksample tracks.tck fa.mif fa_mean.txt -stat_tck mean

    References:
      Smith et al., NeuroImage 67:298, 2013 (-precise)
    """
    if precise and nointerp:
        raise MrplugError("give -precise or -nointerp, not both")
    if (precise or use_tdi_fraction) and not stat_tck:
        option = "-precise" if precise else "-use_tdi_fraction"
        raise MrplugError(f"{option} gives one value per streamline, so it needs -stat_tck")
    if stat_tck and values_out.suffix.lower() == ".tsf":
        raise MrplugError(
            f"{values_out}: a .tsf file holds a value per point; with -stat_tck, name a text file"
        )
    if use_tdi_fraction and not precise:
        ctx.warn("-use_tdi_fraction has no effect without -precise")
    image, tractogram = ctx.open_image(image_in), ctx.open_tractogram(tracks_in)
    method = "precise" if precise else "nearest" if nointerp else "linear"
    sampler = tracks.sampling.sampler.ImageSampler(ctx, tractogram, image, method, use_tdi_fraction)
    tracks.sampling.scalar_files.write(ctx, values_out, sampler, stat_tck)
