"""`mrplug peaksconvert`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import mrplug
from mrplug import Context, ImageIn, ImageOut, Option, StridesOption
from mrplug_peaks.formats import Format, Reference, frame, plain_name, require_directions

if TYPE_CHECKING:
    import numpy as np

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
    are copied exactly.

    Examples:
      mrplug peaksconvert peaks.mif dyads.nii.gz -out_format unit3vector -out_reference fsl
      mrplug peaksconvert dyads.nii.gz from_fsl.mif -in_reference fsl
    """
    import numpy as np

    source, target = plain_name(in_format), plain_name(out_format)
    image = ctx.open_image(input)
    require_directions(image, source)
    result = mrplug.Output(output, strides)
    old = _axes(ctx, input, image.header, in_reference)
    new = _axes(ctx, output, result.header(ctx, image, image.volumes), out_reference)
    rotation = new.T @ old
    if source == target != "unit3vector" and np.allclose(rotation, np.eye(3), rtol=0, atol=1e-12):
        ctx.write_image(image, replace(result, datatype=image.header.dtype.name))
        return
    from mrplug_peaks.api import conversion_kernel

    kernel = conversion_kernel(source, target, rotation, FLOAT32_LENGTHS)
    counts = ctx.map_voxels(kernel, image, {"peaks": result})
    unit = source if source.startswith("unit") else target
    for flag, text in {
        "dropped": f"amplitudes other than 1, which the format {unit} drops",
        "clipped": "amplitudes beyond the range of float32, which were limited to it",
        "broken": "directions that are partly NaN or infinite, which were written as NaN",
    }.items():
        if counts.get(flag):
            ctx.warn(f"{input}: {counts[flag]} voxels have {text}")


def _axes(ctx: Context, path: Path, header: mrplug.Header, reference: str) -> np.ndarray:
    declared = frame(header, reference)
    if abs(declared - frame(header.as_stored(), reference)).max() > 1e-6:
        ctx.warn(
            f"{path}: {reference} follows this file's transform, but its layout would give other "
            "axes once it is converted to NIfTI; for other software, use NIfTI directly"
        )
    return declared
