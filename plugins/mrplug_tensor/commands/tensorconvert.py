"""Convert diffusion tensors between packages: their order of elements, and their axes."""

from pathlib import Path
from typing import Annotated, Any, Literal

import mrplug
import mrplug_peaks
import mrplug_tensor
from mrplug import Context, ImageIn, ImageOut, MrplugError, Option, StridesOption
from mrplug_peaks import Reference

Order = Literal["mrtrix", "fsl", "dipy", "symmatrix"]


def _check(output: Path, out_order: str, **others: Any) -> None:
    is_nifti = str(output).lower().endswith((".nii", ".nii.gz", ".img", ".hdr"))
    if out_order == "symmatrix" and not is_nifti:
        raise MrplugError(
            f"{output}: only NIfTI can declare a symmetric matrix; name a .nii or .nii.gz file, or "
            "use -out_order dipy for the same order in four axes"
        )


@mrplug.command(check=_check)
def tensorconvert(
    ctx: Context,
    input: Annotated[ImageIn, "The diffusion tensors to convert."],
    output: Annotated[ImageOut, "The converted tensors."],
    *,
    in_order: Annotated[
        Order | None,
        Option(
            "The order of the input's elements. Default: symmatrix if the file says so, and else "
            "mrtrix.",
            metavar="ORDER",
        ),
    ] = None,
    in_reference: Annotated[Reference, "The axes that the input refers to."] = "xyz",
    out_order: Annotated[Order, Option("The output's order.", metavar="ORDER")] = "mrtrix",
    out_reference: Annotated[Reference, "The axes that the output refers to."] = "xyz",
    strides: StridesOption = None,
) -> None:
    """Convert diffusion tensors between packages: their order of elements, and their axes.

    Orders:
      mrtrix     xx yy zz xy xz yz
      fsl        xx xy xz yy yz zz, as dtifit writes it
      dipy       xx xy yy xz yz zz
      symmatrix  the same, in NIfTI's five axes with its intent code, as in ANTs

    Reference axes:
      xyz  the scanner's right, anterior, superior, as everywhere in MRtrix3
      ijk  those that the file declares: a NIfTI's array axes, a .mif's transform
      fsl  ijk, with the first negated if they are right-handed

    An order does not imply its package's axes, so give both. Units are not changed.

    Examples:
      mrplug tensorconvert dt.mif dt_fsl.nii.gz -out_order fsl -out_reference fsl
      mrplug tensorconvert dt_fsl.nii.gz dt_back.mif -in_order fsl -in_reference fsl
      mrplug tensorconvert dt.mif dt_ants.nii.gz -out_order symmatrix -out_reference ijk
    """
    orders = mrplug_tensor.element_orders
    image = ctx.open_image(input)
    orders.require_tensor(image)
    declared = orders.declared_order(image)
    source = in_order or declared
    if likely := orders.likely_order(image, source):
        ctx.warn(
            f"{input}: read as {orders.ELEMENTS[source]}, but its values are only valid tensors as "
            f"{orders.ELEMENTS[likely]}; tensorconvert probably needs -in_order {likely}"
        )
    elif declared == "symmatrix" and source in ("mrtrix", "fsl"):
        ctx.say(f"{input}: declares a symmetric matrix, but is read in the order {source}")
    intent = {orders.INTENT: "symmatrix" if out_order == "symmatrix" else None}
    datatype = "float64" if image.header.dtype.name == "float64" else "float32"
    result = mrplug.Output(output, strides, datatype, intent)
    rotation = mrplug_peaks.change_of_reference(ctx, image, result, in_reference, out_reference)
    if rotation is None:
        ctx.write_image(image.select(orders.reordering(source, out_order)), result)
    else:
        kernel = mrplug_tensor.conversion.conversion_kernel(source, out_order, rotation)
        ctx.map_voxels(kernel, image, {"dt": result})
