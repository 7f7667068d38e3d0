"""Find the brain in a diffusion scan."""

from typing import Annotated

import mrplug_fod as fod
from mrplug import Algorithms, Context, GradientOptions, ImageIn, ImageOut, Option, ScriptOptions

# The algorithms that releases after 3.0 add.
OTHERS = "3dautomask ants b02template consensus fslbet hdbet mean mtnorm synthstrip trace"


def legacy(
    ctx: Context,
    dwi: Annotated[ImageIn, "The diffusion scan."],
    mask: Annotated[ImageOut, "The mask of the brain, with the fluid in and around it."],
    *,
    clean_scale: Annotated[
        int,
        Option(
            "Cut off parts, such as eyes, that hang on by a bridge up to twice this many voxels "
            "wide. 0 cuts nothing.",
            0,
            1_000_000,
        ),
    ] = 2,
    gradients: GradientOptions,
    script: ScriptOptions,
) -> None:
    """Find the brain in a diffusion scan.

    The mean of each shell, b=0 included, is cut at the threshold that fits it best. What is bright
    in any of them is smoothed, reduced to its largest piece, and filled. A strong bias field can
    leave gaps, so look at the result.

    Examples:
      mrplug dwi2mask dwi.mif brain.mif

    References:
      Ridgway et al., NeuroImage 44:99, 2009 (the threshold)
      Dhollander, Raffelt and Connelly, ISMRM Diffusion Workshop, 5, 2016
    """
    script.explain(ctx)
    fod.masks.files.write_legacy(ctx, dwi, mask, clean_scale, gradients)


dwi2mask = Algorithms(
    "dwi2mask",
    "Find the brain in a diffusion scan.\n\n"
    "There is one algorithm, and its name may be left out, as in MRtrix3 3.0.",
    [legacy],
    default="legacy",
    missing=dict.fromkeys(OTHERS.split(), "use legacy"),
)
