"""Compute the power of spherical harmonic series."""

from typing import Annotated

import mrplug_sh
from mrplug import Context, ImageIn, ImageOut


def sh2power(
    ctx: Context,
    sh: Annotated[ImageIn, "The spherical harmonic coefficients."],
    power: Annotated[ImageOut, "Their power: the mean squared amplitude on the sphere."],
    *,
    spectrum: Annotated[bool, "Write a volume for each even degree, and not their sum."] = False,
) -> None:
    """Compute the power of spherical harmonic series.

    It is the sum of the squared coefficients, divided by 4 pi, and does not change under rotation.

    Examples:
      mrplug sh2power fod.mif power.mif
    """
    mrplug_sh.power.run(ctx, sh, power, spectrum=spectrum)
