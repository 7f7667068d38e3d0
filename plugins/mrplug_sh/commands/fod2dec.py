"""Colour each voxel by the directions of its FOD."""

from typing import Annotated

import mrplug_sh
from mrplug import Context, FloatList, ImageIn, ImageOut, MrplugError, Option

EYE = "Brightness as the eye sees it"


def fod2dec(
    ctx: Context,
    input: Annotated[ImageIn, "The FODs, as spherical harmonic coefficients."],
    output: Annotated[ImageOut, "Three volumes: red, green and blue."],
    *,
    mask: Annotated[ImageIn | None, "Colour only these voxels of the input."] = None,
    contrast: Annotated[
        ImageIn | None, "Take the brightness and the grid from this image, such as a T1."
    ] = None,
    threshold: Annotated[
        float | None, Option("Count lower amplitudes as zero.", -1e30, 1e30)
    ] = None,
    no_weight: Annotated[bool, "Make all voxels equally bright."] = False,
    lum: Annotated[bool, Option("Make the colours look equally bright.", group=EYE)] = False,
    lum_coefs: Annotated[
        FloatList | None,
        Option("As -lum, with these weights. Default: 0.3,0.5,0.2.", 0, 1e6, "R,G,B", EYE),
    ] = None,
    lum_gamma: Annotated[
        float | None, Option("As -lum, with this gamma. Default: 2.2.", 0.1, 100, group=EYE)
    ] = None,
) -> None:
    """Colour each voxel by the directions of its FOD.

    Red is left to right, green is back to front, and blue is bottom to top. The brightness is the
    FOD's integral, or else the value of -contrast. A contrast with finer voxels sharpens the map,
    and is shown in grey outside -mask.

    Examples:
      mrplug fod2dec wmfod.mif dec.mif -mask mask.mif
      mrplug fod2dec wmfod.mif dec_fa.mif -contrast fa.mif -lum

    References:
      Dhollander et al., Proc ISMRM 23:1027, 2015 (colours from FODs)
      Dhollander et al., Proc ISMRM 23:566, 2015 (sharpening)
    """
    if lum_coefs and (len(lum_coefs) != 3 or not any(lum_coefs)):
        raise MrplugError("-lum_coefs takes three weights, for red, green and blue, not all zero")
    seen = lum or lum_coefs or lum_gamma
    mrplug_sh.colours.run(
        ctx,
        input,
        output,
        mask=mask,
        contrast=contrast,
        threshold=threshold,
        luminance=(lum_coefs or (0.3, 0.5, 0.2), lum_gamma or 2.2) if seen else None,
        weighted=not no_weight,
    )
