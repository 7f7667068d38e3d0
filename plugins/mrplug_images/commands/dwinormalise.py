"""Scale a scan so that its b=0 signal has a set level."""

from typing import Annotated

import mrplug_images
from mrplug import Algorithms, Context, GradientOptions, ImageIn, ImageOut, Option, ScriptOptions


def individual(
    ctx: Context,
    input_dwi: Annotated[ImageIn, "The diffusion scan."],
    input_mask: Annotated[
        ImageIn, "The region whose b=0 signal is measured, such as white matter."
    ],
    output_dwi: Annotated[ImageOut, "The scaled scan."],
    *,
    intensity: Annotated[float, Option("The level that the signal gets.", 1e-20, 1e20)] = 1000,
    percentile: Annotated[
        int | None, Option("Measure this percentile of the signal, and not its median.", 0, 100)
    ] = None,
    gradients: GradientOptions,
    script: ScriptOptions,
) -> None:
    """Scale one scan by its own b=0 signal within a mask.

    All volumes are multiplied by one factor, which brings the median of the mean b=0 image within
    the mask to -intensity.

    Examples:
      mrplug dwinormalise individual dwi.mif mask.mif dwi_scaled.mif
    """
    script.explain(ctx)
    paths = input_dwi, input_mask, output_dwi
    mrplug_images.diffusion.intensity.run(ctx, paths, gradients, intensity, percentile)


dwinormalise = Algorithms(
    "dwinormalise",
    """Scale a scan so that its b=0 signal has a set level.

    To compare FODs between subjects, mtnormalise is the usual choice, since it also removes a bias
    field.

    Examples:
      mrplug dwinormalise individual dwi.mif mask.mif dwi_scaled.mif -intensity 100
    """,
    [individual],
    missing={"group": "use individual with a mask of white matter, or mtnormalise on the FODs"},
)
