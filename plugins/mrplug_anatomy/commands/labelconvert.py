"""Renumber the labels of a parcellation, to make the nodes of a connectome."""

from typing import Annotated

import mrplug_anatomy as anatomy
from mrplug import Context, FileIn, ImageIn, ImageOut
from mrplug_anatomy.commands._tables import table_option


def labelconvert(
    ctx: Context,
    path_in: Annotated[ImageIn, "The labels, such as FreeSurfer's aparc+aseg.mgz."],
    lut_in: Annotated[FileIn, table_option("The look-up table that names those labels.")],
    lut_out: Annotated[FileIn, table_option("The table that gives each name its node number.")],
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

    Three tables are built in: freesurfer names FreeSurfer's labels, fs_default numbers the 84 nodes
    of aparc+aseg, and fs_a2009s the 164 of aparc.a2009s+aseg. A .mif output records the number of
    nodes, so that every subject's connectome gets the same size.

    Examples:
      mrplug labelconvert labels.mif labels.txt nodes.txt renumbered.mif

    Example, on your own files:
      mrplug labelconvert aparc+aseg.mgz freesurfer fs_default nodes.mif
    """
    source, target = (anatomy.read_lookup_table(ctx, path) for path in (lut_in, lut_out))
    image = ctx.open_image(path_in, exact=True)
    mask = ctx.read_mask(spine, image, resample=True) if spine else None
    work = anatomy.labels.relabelling
    work.write_nodes(ctx, work.relabel(ctx, image, source, target, mask), image_out)
