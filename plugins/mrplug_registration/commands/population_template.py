"""Build the average image of a group of subjects."""

from typing import Annotated

import mrplug_registration as registration
from mrplug import ClusterOptions, Context, FolderIn, ImageOut, MrplugError, Option
from mrplug_registration.template.options import (
    GroupOptions,
    IdleOptions,
    LevelOptions,
    ResultOptions,
)


def population_template(
    ctx: Context,
    contrasts: Annotated[
        list[tuple[FolderIn, ImageOut]],
        Option(
            "A folder with an image of each subject, and the template to write; then a further "
            "pair for each further contrast.",
            metavar="FOLDER TEMPLATE",
        ),
    ],
    *,
    group: GroupOptions,
    results: ResultOptions,
    levels: LevelOptions,
    cluster: ClusterOptions,
    idle: IdleOptions,
) -> None:
    """Build the average image of a group of subjects.

    At each level, the subjects are averaged and each is registered to that average: first rigidly,
    then affinely, then nonlinearly. Their mean transform is taken out each time, so the template
    has the group's mean pose, size and shape. FODs are turned as they move, and NaN counts as no
    data. The images' intensities must be on one scale, as after mtnormalise.

    While it runs, a hidden folder beside the template holds about one moved image for each
    subject. If the run is stopped, the same command goes on from the last finished level.

    Example, on your own files:
      mrplug population_template fods template.mif -mask_dir masks -warp_dir warps

    References:
      Raffelt et al., NeuroImage 56:1171, 2011
      Guimond et al., Comput Vis Image Underst 77:192, 2000
    """
    if results.template_mask and not group.mask_dir:
        raise MrplugError("-template_mask needs the subjects' masks, from -mask_dir")
    if results.warp_dir and "nonlinear" not in levels.kinds:
        raise MrplugError(f"-type {levels.kinds} has no nonlinear stage to write the warps of")
    registration.template_files.run(ctx, contrasts, group, levels, results, cluster)
