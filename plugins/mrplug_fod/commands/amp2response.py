"""Fit a response function to voxels whose fibre directions are known."""

from typing import Annotated

import mrplug_fod as fod
from mrplug import Context, FileIn, FileOut, GradientOptions, ImageIn, IntList, Option, ShellsOption


def amp2response(
    ctx: Context,
    amps: Annotated[ImageIn, "The diffusion scan, or other amplitudes along known directions."],
    mask: Annotated[ImageIn, "The voxels to fit, each with a single fibre."],
    fibres: Annotated[ImageIn, "Their fibres: x y z in the first three volumes, in scanner axes."],
    response: Annotated[FileOut, "The response: a row for each shell, of l = 0, 2, 4 and so on."],
    *,
    isotropic: Annotated[bool, "Fit only the mean of each shell, as with an lmax of 0."] = False,
    noconstraint: Annotated[
        bool, "Let the response be negative, or fall on the way from the fibre to its equator."
    ] = False,
    directions: Annotated[
        FileIn | None,
        "The direction of each volume, as azimuth and inclination in radians or as x y z. All "
        "volumes then form one shell, as they do if the header has a directions entry.",
    ] = None,
    lmax: Annotated[
        IntList | None,
        Option(
            "The highest degree for each shell. Default: 10, and 0 for b=0.",
            min=0,
            max=30,
            metavar="DEGREES",
        ),
    ] = None,
    shells: ShellsOption = None,
    gradients: GradientOptions,
) -> None:
    """Fit a response function to voxels whose fibre directions are known.

    Each sample is placed by its angle to its voxel's fibre, and one curve for each shell is fitted
    to the samples of all voxels together.

    Examples:
      mrplug amp2response dwi.mif mask.mif peaks.mif whole_brain.txt -shells 0,1000 -lmax 0,6

    References:
      Smith, Dhollander and Connelly, ISMRM Diffusion Workshop, 23, 2016
    """
    fod.responses.fitting.write_fit(
        ctx,
        (amps, mask, fibres),
        response,
        (directions, gradients, shells),
        0 if isotropic else lmax,
        constrain=not noconstraint,
    )
