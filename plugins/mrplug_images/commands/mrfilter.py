"""Smooth an image, or take its median, gradient or FFT."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal

import mrplug
import mrplug_images
from mrplug import (
    Context,
    FloatList,
    ImageIn,
    ImageOut,
    IntList,
    MrplugError,
    Option,
    StridesOption,
)
from mrplug_images.commands._filters import warn_of_idle

FWHM = 2.3548  # in standard deviations, as MRtrix3 rounds it
TAKES = {
    "fft": "axes inverse magnitude centre_zero",
    "gradient": "stdev magnitude scanner",
    "median": "extent",
    "smooth": "stdev fwhm extent",
    "normalise": "extent",
    "zclean": "zupper zlower bridge maskin maskout",
}


@dataclass(frozen=True)
class ImageFilterOptions:
    stdev: Annotated[
        FloatList | None,
        Option(
            "smooth, gradient: the Gaussian's standard deviation. Default: one voxel.", 0, 1e6, "MM"
        ),
    ] = None
    fwhm: Annotated[
        FloatList | None, Option("smooth: its full width at half its height.", 0, 1e6, "MM")
    ] = None
    extent: Annotated[
        IntList | None,
        Option(
            "smooth, median, normalise: the odd width of the box around a voxel. Default: 3, "
            "but for smooth, two standard deviations to either side.",
            1,
            100_001,
            "VOXELS",
        ),
    ] = None
    magnitude: Annotated[bool, "gradient, fft: write only the length of the result."] = False
    scanner: Annotated[
        bool, "gradient: per mm along the scanner's axes, and not per voxel along the image's."
    ] = False
    axes: Annotated[IntList | None, Option("fft: along these axes. Default: 0,1,2.", 0, 15)] = None
    inverse: Annotated[bool, "fft: the inverse transform."] = False
    centre_zero: Annotated[bool, "fft: move the result's first voxel to its middle."] = False
    zupper: Annotated[
        float, Option("zclean: how many median deviations above the median are usual.", 0.1, 1e30)
    ] = 2.5
    zlower: Annotated[float, Option("zclean: and how many below it.", 0.1, 1e30)] = 2.5
    bridge: Annotated[
        int, Option("zclean: close the gaps that so many dilations span.", 0, 10_000)
    ] = 4
    maskin: Annotated[ImageIn | None, "zclean: the first mask, which it needs."] = None
    maskout: Annotated[ImageOut | None, "zclean: also write the refined mask."] = None


def mrfilter(
    ctx: Context,
    input: Annotated[ImageIn, "The image. Each volume is filtered by itself."],
    filter: Annotated[
        Literal["fft", "gradient", "median", "smooth", "normalise", "zclean"], "The filter."
    ],
    output: Annotated[ImageOut, "The filtered image."],
    *,
    options: ImageFilterOptions,
    strides: StridesOption = None,
) -> None:
    """Smooth an image, or take its median, gradient or FFT.

    smooth blurs with a Gaussian, and median takes the middle value of a box; both leave NaN out.
    normalise subtracts the mean of a box. gradient smooths, and then writes the three slopes along
    a new fourth axis. fft is the Fourier transform. zclean narrows a mask to the connected region
    of usual intensities, caps the bright values within it, and sets the rest of the image to zero.

    Widths are one number, or three for the axes nearest to right, anterior and superior.

    Examples:
      mrplug mrfilter fa.mif smooth fa_smooth.mif -fwhm 6
      mrplug mrfilter fa.mif median fa_median.mif -extent 3,3,1
      mrplug mrfilter fa.mif gradient fa_edges.mif -magnitude
    """
    if filter == "smooth" and options.stdev and options.fwhm:
        raise MrplugError("give the width with -stdev or with -fwhm, not both")
    if options.maskout and filter != "zclean":
        raise MrplugError(f"-maskout is an output of zclean, and not of {filter}")
    warn_of_idle(ctx, filter, options, TAKES)
    image, target = ctx.open_image(input, exact=True), mrplug.Output(output, strides)
    filters = mrplug_images.filters
    if filter == "fft":
        flags = {"inverse": options.inverse, "magnitude": options.magnitude}
        filters.fourier.write_transform(
            ctx, image, target, options.axes, centred=options.centre_zero, **flags
        )
        return
    mrplug_images.statistics.samples.require_real(image)
    boxes = filters.neighbourhoods
    if filter == "zclean":
        if not options.maskin:
            raise MrplugError("zclean needs a first mask; give it with -maskin")
        masks, limits = (options.maskin, options.maskout), (options.zlower, options.zupper)
        filters.outliers.run(ctx, image, target, masks, limits, options.bridge)
    elif filter == "gradient":
        sigma = boxes.in_voxels(image, options.stdev, "-stdev")
        boxes.write_gradient(
            ctx, image, target, sigma, scanner=options.scanner, magnitude=options.magnitude
        )
    elif filter == "smooth":
        widths = [width / FWHM for width in options.fwhm] if options.fwhm else options.stdev
        sigma = boxes.in_voxels(image, widths, "-fwhm" if options.fwhm else "-stdev")
        radii = (
            boxes.radii_of(options.extent)
            if options.extent
            else mrplug.maths.smoothing_radii(sigma)
        )
        smooth = partial(mrplug.maths.smooth, sigma=sigma, extent=options.extent)
        boxes.write_filtered(ctx, image, target, smooth, radii)
    else:
        extent = options.extent or 3
        function = boxes.median_filter if filter == "median" else boxes.subtract_local_mean
        boxes.write_filtered(
            ctx, image, target, partial(function, extent=extent), boxes.radii_of(extent)
        )
