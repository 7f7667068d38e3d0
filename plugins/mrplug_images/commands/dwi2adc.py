"""Fit the apparent diffusion coefficient in each voxel."""

from typing import Annotated

import mrplug_images
from mrplug import Context, GradientOptions, ImageIn, ImageOut


def dwi2adc(
    ctx: Context,
    input: Annotated[ImageIn, "The diffusion scan, or its mean for each b-value."],
    output: Annotated[ImageOut, "Two volumes: the signal at b=0, and the ADC in mm^2/s."],
    *,
    gradients: GradientOptions,
) -> None:
    """Fit the apparent diffusion coefficient in each voxel.

    A straight line is fitted to the logarithm of the signal against b, whatever the directions. As
    in MRtrix3, a sample of zero counts as one, and a negative sample makes its voxel NaN.

    Examples:
      mrplug dwi2adc dwi.mif adc.mif
    """
    mrplug_images.diffusion.adc.run(ctx, input, output, gradients)
