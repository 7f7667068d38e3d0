"""Find the largest local maxima of a spherical harmonic series in each voxel."""

import math
from typing import Annotated

import mrplug
import mrplug_peaks
import mrplug_sh
from mrplug import Context, FileIn, ImageIn, ImageOut, MaskOption, MrplugError, Option


def sh2peaks(
    ctx: Context,
    sh: Annotated[ImageIn, "The spherical harmonic coefficients."],
    output: Annotated[ImageOut, "The peaks: three volumes each, x y z scaled by the amplitude."],
    *,
    num: Annotated[int, Option("How many peaks to keep.", 1, 100)] = 3,
    threshold: Annotated[
        float | None, Option("Ignore peaks below this amplitude.", 0, 1e30)
    ] = None,
    mask: MaskOption = None,
    direction: Annotated[
        list[tuple[float, float]] | None,
        Option(
            "Keep the peak nearest to this azimuth and inclination, in degrees.", -720, 720, "AZ IN"
        ),
    ] = None,
    peaks: Annotated[ImageIn | None, "Keep the peaks nearest to those of this image."] = None,
    seeds: Annotated[
        FileIn | None, "Search from these directions, and not from the maxima of a dense grid."
    ] = None,
    fast: Annotated[bool, "Accepted for MRtrix3's sake; it changes nothing."] = False,
) -> None:
    """Find the largest local maxima of a spherical harmonic series in each voxel.

    Peaks are in scanner axes, the largest first, and their signs mean nothing. Empty slots, voxels
    outside the mask and voxels with no orientation are NaN.

    Examples:
      mrplug sh2peaks fod.mif peaks.mif -num 2 -threshold 0.1 -mask mask.mif

    References:
      Jeurissen et al., Hum Brain Mapp 34:2747, 2013
    """
    if direction and peaks:
        raise MrplugError("give -direction or -peaks, not both")
    images = [ctx.open_image(sh)]
    if len(images[0].shape) > 4:
        raise MrplugError(f"{sh}: has a fifth axis, but peaks are found in one series a voxel")
    lmax = mrplug_sh.degrees.series_lmax(images[0].volumes, str(sh))
    starts = mrplug.read_directions(ctx, seeds) if seeds else None
    targets = None
    if direction:
        targets, num = mrplug_sh.direction_sets.from_degrees(direction), len(direction)
    if peaks:
        images.append(mrplug_peaks.flatten_slots(ctx, ctx.open_image(peaks)))
        num, spare = divmod(images[1].volumes, 3)
        if len(images[1].shape) > 4:
            raise MrplugError(f"{peaks}: peaks in five axes must have x y z on the last")
        if spare:
            raise MrplugError(f"{peaks}: peaks take 3 volumes each, but it has {images[1].volumes}")
    least = -math.inf if threshold is None else threshold
    matching = bool(direction or peaks)
    kernel = mrplug_sh.api.peak_kernel(
        lmax, num, least, seeds=starts, targets=targets, matching=matching
    )
    ctx.map_voxels(kernel, images, {"peaks": output}, mask=mask, fill=math.nan)
