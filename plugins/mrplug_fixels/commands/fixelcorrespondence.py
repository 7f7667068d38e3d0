"""Give a template's fixels the values of a subject's."""

from typing import Annotated

import mrplug
import mrplug_fixels as work
from mrplug import Context, FolderIn, ImageIn, Option
from mrplug_fixels.commands._shared import DataName, TargetFolder


def fixelcorrespondence(
    ctx: Context,
    subject_data: Annotated[ImageIn, "A data file in the subject's fixel folder."],
    template_directory: Annotated[FolderIn, "The template's fixel folder, on the same grid."],
    output_directory: TargetFolder,
    output_data: DataName,
    *,
    angle: Annotated[float, Option("The most degrees between two such fixels.", 0, 90)] = 45.0,
) -> None:
    """Give a template's fixels the values of a subject's.

    Each fixel of the template takes the value of the subject's fixel in that voxel whose direction
    is nearest, or 0 if none is within -angle. Many runs can write into one folder at once.

    Examples:
      mrplug fod2fixel fod.mif template_fixels -fmls_peak_value 0.2
      mrplug fod2fixel wmfod.mif subject_fixels -afd fd.mif
      mrplug fixelcorrespondence subject_fixels/fd.mif template_fixels group_fd subject.mif

    References:
      Raffelt et al., NeuroImage 144:58, 2017
    """
    path = work.folders.reserve_data(ctx, output_directory, output_data)
    subject = work.folders.fixels_beside(ctx, subject_data)
    values = mrplug.read_fixel_data(ctx, subject_data, subject)
    template = mrplug.read_fixels(ctx, template_directory)
    mrplug.write_fixels(ctx, output_directory, template)
    work.folders.on_grid(ctx, work.folders.index_image(subject), template)
    found = work.matching.corresponding(subject, template, angle)
    if 10 * (matched := int((found >= 0).sum())) < len(template):
        ctx.warn(
            f"{subject_data}: only {matched} of the {len(template)} fixels of {template.name} "
            "have a match; was the subject warped to this template?"
        )
    taken = values[found].astype("float32")
    taken[found < 0] = 0
    mrplug.write_fixel_data(ctx, path, template, taken)
