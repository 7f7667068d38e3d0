"""Invert, halve, average or fit linear transforms."""

from __future__ import annotations

from typing import Annotated

import mrplug
import mrplug_space as space
from mrplug import Context, FileIn, FileOut, ImageIn, Option

Matrix = Annotated[FileIn, "A linear transform."]
Result = Annotated[FileOut, "The resulting transform."]
Moving = Annotated[FileIn, "Points in the moving image: rows of x y z, in scanner millimetres."]
Fixed = Annotated[FileIn, "The same points in the fixed image, in the same order."]


def invert(ctx: Context, matrix: Matrix, output: Result) -> None:
    """The transform that undoes another.

    Example, on your own files:
      mrplug transformcalc t1_to_dwi.txt invert dwi_to_t1.txt
    """
    space.write_transform(
        ctx, output, space.linear.algebra.inverse(space.read_transform(ctx, matrix))
    )


def half(ctx: Context, matrix: Matrix, output: Result) -> None:
    """The transform that gives another when it is applied twice.

    Example, on your own files:
      mrplug transformcalc affine.txt half halfway.txt
    """
    space.write_transform(
        ctx, output, space.half_transform(space.read_transform(ctx, matrix), str(matrix))
    )


def rigid(ctx: Context, matrix: Matrix, output: Result) -> None:
    """The rotation and translation of a transform, without its stretch and shear.

    Example, on your own files:
      mrplug transformcalc affine.txt rigid rigid.txt
    """
    found = space.linear.algebra.rigid_part(space.read_transform(ctx, matrix))
    space.write_transform(ctx, output, found)


def header(
    ctx: Context,
    original: Annotated[ImageIn, "An image."],
    moved: Annotated[ImageIn, "The same image with another transform in its header."],
    output: Result,
) -> None:
    """The transform that changes one header into another.

    Examples:
      mrplug mrtransform fa.mif fa_at_origin.mif -identity
      mrplug transformcalc fa.mif fa_at_origin.mif header to_origin.txt
    """
    headers = (ctx.open_header(path, exact=True) for path in (original, moved))
    space.write_transform(ctx, output, space.linear.algebra.between_headers(*headers))


def average(
    ctx: Context, matrices: Annotated[list[FileIn], "Linear transforms."], output: Result
) -> None:
    """The mean of transforms, taken over their logarithms so that it does not shrink.

    Example, on your own files:
      mrplug transformcalc first.txt second.txt third.txt average mean.txt
    """
    mean = space.average_transforms([space.read_transform(ctx, path) for path in matrices])
    space.write_transform(ctx, output, mean)


def interpolate(
    ctx: Context,
    first: Matrix,
    second: Annotated[FileIn, "Another."],
    share: Annotated[
        float, Option("How far to go: 0 is the first, and 1 the second.", min=0, max=1)
    ],
    output: Result,
) -> None:
    """A transform between two others, in translation, rotation and stretch.

    Example, on your own files:
      mrplug transformcalc first.txt second.txt 0.25 interpolate between.txt

    References:
      Shoemake and Duff, Graphics Interface 92:258, 1992
    """
    one, two = (space.read_transform(ctx, path) for path in (first, second))
    space.write_transform(ctx, output, space.linear.rotations.interpolated(one, two, share))


def decompose(
    ctx: Context, matrix: Matrix, output: Annotated[FileOut, "Lines of key: numbers."]
) -> None:
    """Split a transform into a translation T, a rotation R and a stretch S, as T R S.

    scaling is the diagonal of S, and shear its elements xy, xz and yz. R is the product of turns
    about x, y and z by the three angles, and also one turn by the angle about the axis in
    angle_axis. Angles are in radians. jacobian_det is the change of volume.

    Example, on your own files:
      mrplug transformcalc affine.txt decompose parts.txt
    """
    text = space.linear.rotations.described(space.read_transform(ctx, matrix))
    with ctx.create(output) as file:
        file.write(f"# {ctx.history}\n{text}".encode())


def align_vertices_rigid(ctx: Context, moving: Moving, fixed: Fixed, output: Result) -> None:
    """The rigid transform that aligns two images by three or more landmarks.

    Example, on your own files:
      mrplug transformcalc moving.txt fixed.txt align_vertices_rigid rigid.txt

    References:
      Kabsch, Acta Cryst A 32:922, 1976
    """
    found = space.linear.algebra.fit_landmarks(ctx, moving, fixed, scale=False)
    space.write_transform(ctx, output, found)


def align_vertices_rigid_scale(ctx: Context, moving: Moving, fixed: Fixed, output: Result) -> None:
    """As align_vertices_rigid, with one factor of scale.

    Example, on your own files:
      mrplug transformcalc moving.txt fixed.txt align_vertices_rigid_scale similar.txt
    """
    found = space.linear.algebra.fit_landmarks(ctx, moving, fixed, scale=True)
    space.write_transform(ctx, output, found)


transformcalc = mrplug.Algorithms(
    "transformcalc",
    "Invert, halve, average or fit linear transforms.\n\nThe operation stands before the output.",
    [
        invert,
        half,
        rigid,
        header,
        average,
        interpolate,
        decompose,
        align_vertices_rigid,
        align_vertices_rigid_scale,
    ],
    position=-2,
)
