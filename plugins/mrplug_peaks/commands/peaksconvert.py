"""Convert fibre directions between formats and between reference axes."""

from dataclasses import replace
from typing import Annotated

import mrplug
import mrplug_peaks
from mrplug import Context, ImageIn, ImageOut, Option, StridesOption
from mrplug_peaks.formats import WIDTHS, Format, Reference, plain_name, require_directions

# Lengths whose vectors, however they are turned, are neither zero nor infinite in float32.
FLOAT32_LENGTHS = (1.4e-45, 3.4028234e38)


def peaksconvert(
    ctx: Context,
    input: Annotated[ImageIn, "The directions to convert."],
    output: Annotated[ImageOut, "The converted directions."],
    *,
    in_format: Annotated[Format, Option("The input's format.", metavar="FORMAT")] = "3vector",
    in_reference: Annotated[Reference, "The axes that the input refers to."] = "xyz",
    out_format: Annotated[Format, Option("The output's format.", metavar="FORMAT")] = "3vector",
    out_reference: Annotated[Reference, "The axes that the output refers to."] = "xyz",
    strides: StridesOption = None,
) -> None:
    """Convert fibre directions between formats and between reference axes.

    Formats:
      3vector        x y z, whose length is the amplitude (also: cartesian)
      unit3vector    x y z of length one (also: unitcartesian)
      spherical      amplitude, azimuth atan2(y, x), inclination from +z, in radians
      unitspherical  azimuth and inclination

    Reference axes:
      xyz  the scanner's right, anterior, superior, as everywhere in MRtrix3
      ijk  those that the file declares: a NIfTI's array axes, a .mif's transform
      fsl  ijk, with the first negated if they are right-handed

    Empty slots stay zero or NaN, except that unitspherical has only NaN. With no options the values
    are copied exactly. The input may also have DIPY's shape, (X, Y, Z, N, 3); the output is 4D.

    Examples:
      mrplug peaksconvert peaks.mif dyads.nii.gz -out_format unit3vector -out_reference fsl
      mrplug peaksconvert dyads.nii.gz from_fsl.mif -in_reference fsl
    """
    source, target = plain_name(in_format), plain_name(out_format)
    image = mrplug_peaks.flatten_slots(ctx, ctx.open_image(input), WIDTHS[source])
    require_directions(image, source)
    result = mrplug.Output(output, strides)
    rotation = mrplug_peaks.change_of_reference(ctx, image, result, in_reference, out_reference)
    if source == target != "unit3vector" and rotation is None:
        ctx.write_image(image, replace(result, datatype=image.header.dtype.name))
        return
    kernel = mrplug_peaks.api.conversion_kernel(source, target, rotation, FLOAT32_LENGTHS)
    counts = ctx.map_voxels(kernel, image, {"peaks": result})
    unit = source if source.startswith("unit") else target
    for flag, text in {
        "dropped": f"amplitudes other than 1, which the format {unit} drops",
        "clipped": "amplitudes beyond the range of float32, which were limited to it",
        "broken": "directions that are partly NaN or infinite, which were written as NaN",
    }.items():
        if counts.get(flag):
            ctx.warn(f"{input}: {counts[flag]} voxels have {text}")
