"""Measure how a warp stretches voxels and fixels."""

from __future__ import annotations

from typing import Annotated

import mrplug
import mrplug_space as space
from mrplug import Context, FolderIn, FolderOut, ImageIn, ImageOut, MrplugError, Option


def warp2metric(
    ctx: Context,
    input: Annotated[ImageIn, "A deformation field."],
    *,
    fc: Annotated[
        tuple[FolderIn, FolderOut, str] | None,
        Option(
            "For each fixel of a template, write the change of its bundle's cross-section into a "
            "data file of this name, in this fixel folder.",
            metavar="TEMPLATE FOLDER NAME",
        ),
    ] = None,
    jmat: Annotated[
        ImageOut | None, "Write the Jacobian in scanner axes, column by column."
    ] = None,
    jdet: Annotated[
        ImageOut | None, "Write the Jacobian's determinant: the change of volume."
    ] = None,
) -> None:
    """Measure how a warp stretches voxels and fixels.

    For a warp that takes a subject to a template, a value above 1 means that the subject is larger
    there. Beside a voxel that is NaN, the result is NaN.

    Examples:
      mrplug warpinit fa.mif unmoved.mif
      mrplug warp2metric unmoved.mif -jdet volume_change.mif

    References:
      Raffelt et al., NeuroImage 144:58, 2017
    """
    if not (fc or jmat or jdet):
        raise MrplugError("nothing to do; give -fc, -jmat or -jdet")
    field, measures = space.read_deformation(ctx, input), space.warps.measures
    if fc:
        template, folder, name = fc
        fixels = mrplug.read_fixels(ctx, template)
        ctx.reserve(folder / name)
        values = measures.cross_sections(ctx, field, fixels)
        mrplug.write_fixels(ctx, folder, fixels)
        mrplug.write_fixel_data(ctx, folder / name, fixels, values)
    if jmat:
        measures.write_jacobians(ctx, field, jmat, determinant=False)
    if jdet:
        measures.write_jacobians(ctx, field, jdet, determinant=True)
