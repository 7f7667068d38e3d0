"""Print how evenly directions cover the sphere."""

from typing import Annotated

import mrplug_images
from mrplug import Context, GradientOptions, ImageIn, Option, ShellsOption


def dirstat(
    ctx: Context,
    dirs: Annotated[ImageIn, "A scan, or a text file of directions or of a gradient table."],
    *,
    output: Annotated[
        str | None, Option("Print only these measures, a line for each shell.", metavar="NAMES")
    ] = None,
    gradients: GradientOptions,
    shells: ShellsOption = None,
) -> None:
    """Print how evenly directions cover the sphere.

    Each row of a text file is azimuth and inclination in radians, or x y z, or x y z b. Each shell
    is described by itself.

    The names for -output are joined by commas. BN is the mean angle to the nearest neighbour, in
    degrees, and BE the mean electrostatic energy, where each direction stands for its opposite too.
    UN and UE are the same where it does not. Append - for the least, + for the most, and to an
    energy t for the total. SH2, SH4 and so on are the condition numbers of spherical harmonic fits,
    ASYM is the length of the mean direction, and N is the number of directions.

    Examples:
      mrplug dirstat dwi.mif
      mrplug dirstat dwi.mif -shells 2000 -output N,BN-,SH6

    References:
      Jones, Horsfield and Simmons, Magn Reson Med 42:515, 1999 (the energy)
    """
    mrplug_images.diffusion.directions.run(ctx, dirs, gradients, shells, output)
