"""Remove the bias field and the overall scale from the tissues of a multi-tissue fit."""

from typing import Annotated

import mrplug_fod as fod
from mrplug import Context, FileOut, ImageIn, ImageOut, IntList, Option

CHECKS = "Checking the fit"


def mtnormalise(
    ctx: Context,
    tissues: Annotated[
        list[tuple[ImageIn, ImageOut]],
        Option("Each tissue's image, followed by its output.", metavar="INPUT OUTPUT"),
    ],
    *,
    mask: Annotated[ImageIn, "The voxels to fit, usually the brain. This option is required."],
    order: Annotated[
        int, Option("The order of the polynomial; 0 gives one scale for the whole image.", 0, 3)
    ] = 3,
    niter: Annotated[
        IntList | None,
        Option(
            "The number of rounds, and after a comma the most balancing steps in each. "
            "Default: 15,7.",
            1,
            10_000,
            metavar="ROUNDS[,STEPS]",
        ),
    ] = None,
    reference: Annotated[
        float,
        Option(
            "The value that the sum of the tissues is brought to; by default a unit integral.",
            1e-12,
            1e12,
        ),
    ] = 0.28209479177,
    balanced: Annotated[
        bool,
        "Also multiply each tissue by its balance factor. Fibre densities can then no longer be "
        "compared between subjects.",
    ] = False,
    check_norm: Annotated[
        ImageOut | None, Option("Write the field that the tissues are divided by.", group=CHECKS)
    ] = None,
    check_mask: Annotated[
        ImageOut | None, Option("Write the mask without its outliers.", group=CHECKS)
    ] = None,
    check_factors: Annotated[
        FileOut | None, Option("Write the balance factors.", group=CHECKS)
    ] = None,
) -> None:
    """Remove the bias field and the overall scale from the tissues of a multi-tissue fit.

    A polynomial in position is fitted to the logarithm of the sum of the tissues' first volumes,
    each weighted by a balance factor, and voxels that fit badly are left out. Every volume is then
    divided by that field, also outside the mask. Give all the tissues that dwi2fod made.

    Examples:
      mrplug mtnormalise wmfod.mif wm_n.mif gm.mif gm_n.mif csf.mif csf_n.mif -mask mask.mif

    References:
      Raffelt et al., Proc ISMRM 25:3541, 2017
      Dhollander et al., Proc ISMRM 29:2472, 2021
    """
    checks = check_norm, check_mask, check_factors
    fod.normalisation.tissues.write_normalised(
        ctx, tissues, mask, order, niter, reference, balanced, checks
    )
