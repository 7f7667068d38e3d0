"""Renumber the labels of a parcellation, to make the nodes of a connectome."""

from typing import Annotated

import mrplug_anatomy as anatomy
from mrplug import Context, FileIn, ImageIn, ImageOut


def labelconvert(
    ctx: Context,
    path_in: Annotated[ImageIn, "The labels, such as FreeSurfer's aparc+aseg.mgz."],
    lut_in: Annotated[FileIn, "The look-up table that names those labels."],
    lut_out: Annotated[FileIn, "The look-up table that gives each name its node number."],
    image_out: Annotated[ImageOut, "The nodes."],
    *,
    spine: Annotated[
        ImageIn | None, "A mask that becomes the node named Spinal_column in LUT_OUT."
    ] = None,
) -> None:
    """Renumber the labels of a parcellation, to make the nodes of a connectome.

    Each label gets the number that LUT_OUT gives to its name, and 0 if its name is not there.
    Several names with one number become one node. A table may be a plain list of numbers and names,
    in the format of FreeSurfer, AAL, ITK-SNAP or MRtrix3, or a spreadsheet with columns named index
    and name.

    Examples:
      mrplug labelconvert labels.mif labels.txt nodes.txt renumbered.mif
    """
    source, target = (anatomy.read_lookup_table(ctx, path) for path in (lut_in, lut_out))
    image = ctx.open_image(path_in)
    mask = ctx.read_mask(spine, image, resample=True) if spine else None
    ctx.write_image(anatomy.relabelling.relabel(ctx, image, source, target, mask), image_out)
