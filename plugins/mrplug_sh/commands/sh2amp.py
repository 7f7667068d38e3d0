"""Evaluate spherical harmonic series along directions."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated

import mrplug
import mrplug_sh
from mrplug import (
    Context,
    FileIn,
    GradientOptions,
    ImageIn,
    ImageOut,
    MrplugError,
    Option,
    StridesOption,
)


def sh2amp(
    ctx: Context,
    input: Annotated[ImageIn, "The coefficients; a fifth axis holds one series per shell."],
    directions: Annotated[FileIn, "A direction file, a gradient table, or an image that has one."],
    output: Annotated[ImageOut, "The amplitudes, a volume per direction."],
    *,
    nonnegative: Annotated[bool, "Raise negative amplitudes to zero."] = False,
    strides: StridesOption = None,
    datatype: Annotated[
        str, Option("The output's type, such as float64, int16le or bit.", metavar="TYPE")
    ] = "float32",
    gradients: GradientOptions,
) -> None:
    """Evaluate spherical harmonic series along directions.

    Each row of a text file is azimuth and inclination in radians, or x y z, or x y z b. With
    b-values the input needs a series for each shell, b=0 included, in order of rising b. -grad and
    -fslgrad give the table of an image that is named as the directions.

    Examples:
      mrplug sh2amp sh.mif directions.txt amplitudes.mif -nonnegative
    """
    image = ctx.open_image(input)
    count = (*image.shape, 1)[3]
    lmax, series = mrplug_sh.degrees.series_lmax(count, str(input)), image.volumes // count
    rows = None if ctx.is_image(directions) else ctx.read_numbers(directions)
    if rows is not None and (gradients.grad or gradients.fslgrad):
        ctx.warn(f"the directions are from {directions}, so -grad and -fslgrad have no effect")
    if rows is not None and rows.table(2, 3, 4).shape[1] < 4:
        if series > 1:
            raise MrplugError(
                f"{input} has {series} series, one per shell, but {directions} has no b-values"
            )
        along = mrplug.read_directions(ctx, rows)
        basis = mrplug_sh.degrees.sh_basis(along, lmax)
        entries = {"directions": mrplug_sh.direction_sets.as_angles(along)}
    else:
        if rows is None:
            table = gradients.read(ctx, ctx.open_image(directions))
        else:
            table = replace(gradients, grad=directions, fslgrad=None).read(ctx, None)
        basis = mrplug_sh.direction_sets.shell_basis(ctx, table, image, lmax)
        entries = {"dw_scheme": table.text}
    target = mrplug.Output(output, strides, datatype, entries, same_volumes=False)
    kernel = mrplug_sh.api.amplitude_kernel(basis, nonnegative)
    ctx.map_voxels(kernel, image, {"amplitudes": target})
