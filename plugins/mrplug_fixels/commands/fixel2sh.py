"""Make an FOD image with a lobe for each fixel."""

from typing import Annotated

import mrplug_fixels as work
from mrplug import Context, ImageIn, ImageOut, MrplugError, Option


def fixel2sh(
    ctx: Context,
    fixel_in: Annotated[ImageIn, "A data file in its fixel folder."],
    sh_out: Annotated[ImageOut, "The spherical harmonics."],
    *,
    lmax: Annotated[int, Option("Their highest degree, which is even.", min=0, max=30)] = 8,
) -> None:
    """Make an FOD image with a lobe for each fixel.

    Each lobe is an apodised point spread function, whose integral is the fixel's value.

    Examples:
      mrplug fod2fixel fod.mif lobe_fixels -afd fd.mif
      mrplug fixel2sh lobe_fixels/fd.mif lobes.mif

    References:
      Raffelt et al., Magnetic Resonance in Medicine 67:844, 2012
    """
    if lmax % 2:
        raise MrplugError(f"-lmax must be even, not {lmax}")
    fixels = work.folders.fixels_beside(ctx, fixel_in)
    values, groups = work.folders.read_column(ctx, fixel_in, fixels), work.voxels.Groups(fixels)
    groups.write(ctx, sh_out, work.voxels.as_series(groups, values, fixels.directions, lmax))
