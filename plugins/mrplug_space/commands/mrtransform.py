"""Move an image by a linear transform or a warp."""

from __future__ import annotations

from typing import Annotated, Any

import mrplug
import mrplug_space as space
from mrplug import (
    Context,
    DatatypeOption,
    GradientExportOptions,
    GradientOptions,
    ImageIn,
    ImageOut,
    MrplugError,
    StridesOption,
)
from mrplug_space.options import LinearOptions, PullOptions


def _check(linear: LinearOptions, options: PullOptions, **_: Any) -> None:
    if not (linear.given or options.regrids):
        raise MrplugError("nothing to do; give a transform, a warp or -template")
    if (linear.replace or linear.identity) and options.regrids:
        raise MrplugError("-replace and -identity only change the header, and cannot regrid")
    if linear.linear and options.warp_full:
        raise MrplugError("-warp_full includes its linear transforms, so leave out -linear")
    if linear.inverse and options.warp:
        raise MrplugError("-inverse cannot invert a warp; use warpinvert and transformcalc")


@mrplug.command(check=_check)
def mrtransform(
    ctx: Context,
    input: Annotated[ImageIn, "The image to move."],
    output: Annotated[ImageOut, "The moved image."],
    *,
    linear: LinearOptions,
    options: PullOptions,
    gradients: GradientOptions,
    export: GradientExportOptions,
    datatype: DatatypeOption = None,
    strides: StridesOption = None,
) -> None:
    """Move an image by a linear transform or a warp.

    A transform pulls: it takes each position in the output to the position in the input that the
    value comes from. Without -template or a warp, nothing is interpolated and only the header
    changes. A linear transform turns the gradient table too.

    Examples:
      mrplug mrtransform dwi.mif mirrored.mif -flip 0
      mrplug mrtransform fod.mif mirrored_fod.mif -flip 0 -template fa.mif -reorient_fod yes

    References:
      Raffelt et al., Magn Reson Med 67:844, 2012 (reorientation)
      Raffelt et al., NeuroImage 59:3976, 2012 (modulation)
    """
    target = mrplug.Output(output, strides, datatype)
    space.moving.transform(ctx, input, target, linear, options, gradients, export)
