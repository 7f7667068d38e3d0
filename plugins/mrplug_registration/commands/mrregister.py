"""Align two images: rigid, affine and nonlinear."""

from typing import Annotated, Any

import mrplug_registration as registration
from mrplug import (
    Context,
    DatatypeOption,
    FileIn,
    FloatList,
    ImageIn,
    ImageOut,
    Option,
    command,
)
from mrplug_registration.options import (
    AffineOptions,
    NonlinearOptions,
    RigidOptions,
    StartOptions,
    check_stages,
)
from mrplug_registration.plans import Type


def _check(*, stages: str, rigid: Any, affine: Any, nonlinear: NonlinearOptions, **_: Any) -> None:
    check_stages(stages, rigid, affine, nonlinear)


@command(check=_check)
def mrregister(
    ctx: Context,
    images: Annotated[
        list[tuple[ImageIn, ImageIn]],
        Option(
            "The moving image and the template; then any further contrasts of the two, in pairs.",
            metavar="IMAGE1 IMAGE2",
        ),
    ],
    *,
    stages: Annotated[Type, Option("The stages to run.", name="type")] = "affine_nonlinear",
    transformed: Annotated[
        list[ImageOut] | None, "Write image 1 on the grid of image 2. Repeat it for each contrast."
    ] = None,
    transformed_midway: Annotated[
        list[tuple[ImageOut, ImageOut]] | None,
        Option(
            "Write both images in the midway space. Repeat it for each contrast.",
            metavar="IMAGE1 IMAGE2",
        ),
    ] = None,
    mask1: Annotated[ImageIn | None, "Compare only this part of image 1."] = None,
    mask2: Annotated[ImageIn | None, "Compare only this part of image 2."] = None,
    nan: Annotated[bool, "Write NaN, and not 0, where a moved image has no data."] = False,
    directions: Annotated[
        FileIn | None,
        "The directions with which FODs are turned. Default: 60 even ones to compare them, and "
        "300 to write them.",
    ] = None,
    noreorientation: Annotated[
        bool, "Do not take images of 6, 15, 28, 45, ... volumes for FODs."
    ] = False,
    mc_weights: Annotated[
        FloatList | None, Option("The weight of each contrast. Default: equal.", min=0, max=1e12)
    ] = None,
    datatype: DatatypeOption = None,
    rigid: RigidOptions,
    affine: AffineOptions,
    start: StartOptions,
    nonlinear: NonlinearOptions,
) -> None:
    """Align two images: rigid, affine and nonlinear.

    Both images move towards a midway space, so swapping them gives the inverse transform. FODs are
    turned as they move. NaN counts as no data. The images' intensities are compared, so they must
    be on one scale; to align different contrasts, such as a T1 and a b=0 image, run only linear
    stages and give them the metric mi. A result that looks wrong gets a warning.

    Every matrix and warp pulls: it takes a position in image 2 to the one in image 1, as
    mrtransform needs it to move image 1.

    Example, on your own files:
      mrplug mrregister fod.mif template.mif -mask1 mask.mif -nl_warp to_template.mif back.mif
      mrplug mrregister t1.nii b0.mif -type rigid -rigid_metric mi -rigid t1_to_dwi.txt

    References:
      Raffelt et al., NeuroImage 56:1171, 2011
      Raffelt et al., Magn Reson Med 67:844, 2012
      Yeo et al., IEEE Trans Med Imaging 28:1914, 2009
      Mattes et al., IEEE Trans Med Imaging 22:120, 2003
    """
    work = registration.pair_files
    outputs = work.Outputs(transformed or [], transformed_midway or [], nan, datatype)
    request = work.PairRequest(stages, {"rigid": rigid, "affine": affine}, start, nonlinear)
    masks = mask1, mask2
    work.run(ctx, images, masks, request, outputs, mc_weights, directions, not noreorientation)
