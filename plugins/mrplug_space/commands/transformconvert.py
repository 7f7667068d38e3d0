"""Import a linear transform from FSL, ANTs or ITK."""

from __future__ import annotations

from typing import Annotated

import mrplug
import mrplug_space as space
from mrplug import Context, FileIn, FileOut, ImageIn

Result = Annotated[FileOut, "The transform, as mrtransform -linear takes it."]


def flirt_import(
    ctx: Context,
    matrix: Annotated[FileIn, "The matrix that flirt wrote with -omat."],
    moving: Annotated[ImageIn, "The image that flirt got as -in."],
    reference: Annotated[ImageIn, "The image that flirt got as -ref."],
    output: Result,
) -> None:
    """Import a matrix of FSL's flirt.

    Such a matrix refers to the order in which two images are stored, so give the very files that
    flirt got.

    Example, on your own files:
      mrplug transformconvert flirt.mat t1.nii.gz b0.nii.gz flirt_import t1_to_b0.txt
    """
    headers = ctx.open_header(moving), ctx.open_header(reference)
    found = space.linear.foreign.from_flirt(space.read_transform(ctx, matrix), *headers)
    space.write_transform(ctx, output, found)


def itk_import(
    ctx: Context,
    transform: Annotated[FileIn, "ITK's text file, or the binary .mat that ANTs writes."],
    output: Result,
) -> None:
    """Import a linear transform of ANTs, 3D Slicer or ITK.

    It may be affine, rigid (Euler or versor), a similarity or a translation, or in a text file
    a composite of those.

    Example, on your own files:
      mrplug transformconvert ants_0GenericAffine.mat itk_import affine.txt
    """
    space.write_transform(ctx, output, space.linear.foreign.read_itk(ctx, transform))


transformconvert = mrplug.Algorithms(
    "transformconvert",
    "Import a linear transform from FSL, ANTs or ITK.\n\nThe operation stands before the output.",
    [flirt_import, itk_import],
    position=-2,
)
