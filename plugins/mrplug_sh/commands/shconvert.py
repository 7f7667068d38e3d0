"""Convert spherical harmonic series between packages: their basis, and their axes."""

from typing import Annotated, Literal

import mrplug
import mrplug_peaks
import mrplug_sh
from mrplug import Context, ImageIn, ImageOut, Option, StridesOption
from mrplug_peaks import Reference

Basis = Literal["mrtrix", "tournier07", "tournier07_legacy", "descoteaux07", "descoteaux07_legacy"]


def shconvert(
    ctx: Context,
    input: Annotated[ImageIn, "The spherical harmonic (SH) coefficients, such as FODs."],
    output: Annotated[ImageOut, "The converted coefficients."],
    *,
    in_basis: Annotated[Basis, Option("The input's basis.", metavar="BASIS")] = "mrtrix",
    in_reference: Annotated[Reference, "The axes that the input refers to."] = "xyz",
    out_basis: Annotated[Basis, Option("The output's basis.", metavar="BASIS")] = "mrtrix",
    out_reference: Annotated[Reference, "The axes that the output refers to."] = "xyz",
    strides: StridesOption = None,
) -> None:
    """Convert spherical harmonic series between packages: their basis, and their axes.

    Bases, named as in DIPY:
      mrtrix               MRtrix3's, which every other command expects
      tournier07           the same
      tournier07_legacy    that of MRtrix 0.2, without the factor sqrt(2)
      descoteaux07         DIPY's own, with legacy=False
      descoteaux07_legacy  DIPY's own, as its models write it by default

    Reference axes:
      xyz  the scanner's right, anterior, superior, as everywhere in MRtrix3
      ijk  those that the file declares: a NIfTI's array axes, a .mif's transform
      fsl  ijk, with the first negated if they are right-handed

    A file records neither, and its values cannot show them. DIPY's results are in the axes of the
    vectors that it was given, which for FSL's bvecs is fsl. Only even degrees are supported.

    Examples:
      mrplug shconvert fod.mif fod_dipy.nii -out_basis descoteaux07_legacy -out_reference fsl
      mrplug shconvert fod_dipy.nii fod_back.mif -in_basis descoteaux07_legacy -in_reference fsl

    References:
      Descoteaux et al., Magn Reson Med 58:497, 2007
      Tournier et al., NeuroImage 35:1459, 2007
    """
    image = ctx.open_image(input)
    lmax = mrplug_sh.degrees.series_lmax((*image.shape, 1)[3], str(input))
    datatype = "float64" if image.header.dtype.name == "float64" else "float32"
    result = mrplug.Output(output, strides, datatype)
    rotation = mrplug_peaks.change_of_reference(ctx, image, result, in_reference, out_reference)
    if rotation is None and in_basis == out_basis:
        ctx.write_image(image, result)
        return
    kernel = mrplug_sh.conversion.conversion_kernel(
        lmax, in_basis, out_basis, rotation, image.shape[4:]
    )
    ctx.map_voxels(kernel, image, {"sh": result})
