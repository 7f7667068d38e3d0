"""Find the brain in a diffusion scan."""

from typing import Annotated

import mrplug_fod as fod
from mrplug import Algorithms, Context, GradientOptions, ImageIn, ImageOut, Option, ScriptOptions

# The algorithms that releases after 3.0 add.
OTHERS = "3dautomask ants b02template consensus fslbet hdbet mean mtnorm synthstrip trace"

Dwi = Annotated[ImageIn, "The diffusion scan."]
Mask = Annotated[ImageOut, "The mask of the brain, with the fluid in and around it."]


def legacy(
    ctx: Context,
    dwi: Dwi,
    mask: Mask,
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
    """Find the brain in a diffusion scan by its brightness, as MRtrix3 does.

    The mean of each shell, b=0 included, is cut at the threshold that fits it best. What is bright
    in any of them is smoothed, reduced to its largest piece, and filled. A strong bias field can
    leave a hollow, which gets a warning.

    Examples:
      mrplug dwi2mask dwi.mif brain.mif

    References:
      Ridgway et al., NeuroImage 44:99, 2009 (the threshold)
      Dhollander, Raffelt and Connelly, ISMRM Diffusion Workshop, 5, 2016
    """
    script.explain(ctx)
    fod.masks.files.write_legacy(ctx, dwi, mask, clean_scale, gradients)


def robust(
    ctx: Context, dwi: Dwi, mask: Mask, *, gradients: GradientOptions, script: ScriptOptions
) -> None:
    """Find the brain in a diffusion scan, whatever its bias field.

    Tissue is what is bright above b=0 compared with the tissue nearby, so the dark middle of a scan
    is kept, and the eyes are not. Thin bridges to the scalp are cut, and the fluid in and around
    the tissue is added from b=0.

    Examples:
      mrplug dwi2mask robust dwi.mif whole_brain.mif
    """
    script.explain(ctx)
    fod.masks.files.write_robust(ctx, dwi, mask, gradients)


dwi2mask = Algorithms(
    "dwi2mask",
    "Find the brain in a diffusion scan.\n\n"
    "robust allows for a bias field. legacy gives MRtrix3's mask, and runs if no name is given.",
    [legacy, robust],
    default="legacy",
    missing=dict.fromkeys(OTHERS.split(), "use robust"),
)
