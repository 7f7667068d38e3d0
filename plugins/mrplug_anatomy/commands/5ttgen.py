"""Make a five-tissue-type (5TT) image for tckgen -act."""

from typing import Annotated

import mrplug_anatomy as anatomy
from mrplug import Algorithms, Context, FileIn, ImageIn, ImageOut, ScriptOptions
from mrplug_anatomy.commands._tables import table_option


def freesurfer(
    ctx: Context,
    labels_in: Annotated[ImageIn, "The segmentation, such as aparc+aseg.mgz."],
    output: Annotated[ImageOut, "The 5TT image."],
    *,
    lut: Annotated[
        FileIn | None, table_option("The names of the labels, if the numbers are not FreeSurfer's.")
    ] = None,
    nocrop: Annotated[bool, "Keep the whole grid, and not just the box around the brain."] = False,
    sgm_amyg_hipp: Annotated[
        bool, "Count the amygdalae and hippocampi as deep grey matter, and not as cortex."
    ] = False,
    script: ScriptOptions,
) -> None:
    """Sort the labels of FreeSurfer, FastSurfer or SynthSeg into five tissues.

    The volumes are cortex, deep grey matter, white matter, CSF and pathology, and each voxel of the
    brain is 1 in one of them. FreeSurfer need not be installed. The result lies where the
    segmentation does, so register one of them to the diffusion scan.

    Example, on your own files:
      mrplug 5ttgen freesurfer aparc+aseg.mgz 5tt.mif -sgm_amyg_hipp

    References:
      Smith et al., NeuroImage 62:1924, 2012
    """
    script.explain(ctx)
    table = anatomy.read_lookup_table(ctx, lut) if lut else None
    work, image = anatomy.tissues.segmentation, ctx.open_image(labels_in, exact=True)
    sorted_labels = work.sort_labels(ctx, image, table, deep=sgm_amyg_hipp, crop=not nocrop)
    work.write_tissues(ctx, *sorted_labels, output)


generate = Algorithms(
    "5ttgen",
    "Make a five-tissue-type (5TT) image for tckgen -act.\n\n"
    "It says which tissue each voxel holds, and so where a streamline may end.",
    [freesurfer],
    missing=dict.fromkeys(
        ("deep_atropos", "fsl", "gif", "hsvs"),
        "use freesurfer on the labels of FreeSurfer, FastSurfer or SynthSeg",
    ),
)
