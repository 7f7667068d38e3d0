"""Divide the bias field out of a diffusion scan."""

from typing import Annotated

import mrplug_fod as fod
from mrplug import (
    Algorithms,
    Context,
    GradientOptions,
    ImageIn,
    ImageOut,
    IntList,
    Option,
    ScriptOptions,
)


def mtnorm(
    ctx: Context,
    dwi: Annotated[ImageIn, "The diffusion scan."],
    output: Annotated[ImageOut, "The corrected scan."],
    *,
    mask: Annotated[
        ImageIn | None, "The brain. Default: the mask that dwi2mask robust finds."
    ] = None,
    bias: Annotated[ImageOut | None, "Also write the field that the scan is divided by."] = None,
    lmax: Annotated[
        IntList | None,
        Option(
            "The degree of each tissue in the fit. Default: 4,0,0, or 4,0 for one shell above b=0.",
            0,
            20,
            metavar="DEGREES",
        ),
    ] = None,
    gradients: GradientOptions,
    script: ScriptOptions,
) -> None:
    """Divide a scan by the field that mtnormalise finds in its tissues.

    The responses of dwi2response dhollander give a quick multi-tissue fit, and the field is what
    varies smoothly in the sum of its tissues. It is near 1 on the whole, so the scan keeps its
    scale. Outside the mask the field is a polynomial carried on, and not to be trusted.

    Examples:
      mrplug dwibiascorrect mtnorm dwi.mif unbiased.mif -mask mask.mif -bias field.mif

    References:
      Raffelt et al., Proc ISMRM 25:3541, 2017
      Dhollander et al., Proc ISMRM 29:2472, 2021
    """
    script.explain(ctx)
    fod.normalisation.bias.write_corrected(
        ctx, dwi, output, gradients, mask=mask, bias=bias, lmax=lmax
    )


dwibiascorrect = Algorithms(
    "dwibiascorrect",
    "Divide the bias field out of a diffusion scan.\n\n"
    "The bias field is the uneven sensitivity of the scanner's coil.",
    [mtnorm],
    missing=dict.fromkeys(("ants", "fsl"), "use mtnorm"),
)
