"""`mrplug sh2amp`."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import mrplug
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

if TYPE_CHECKING:
    import numpy as np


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
    from mrplug_sh.basis import series_lmax, sh_basis

    image = ctx.open_image(input)
    count = (*image.shape, 1)[3]
    lmax, series = series_lmax(count, str(input)), image.volumes // count
    rows = None if ctx.is_image(directions) else ctx.read_numbers(directions)
    if rows is not None and (gradients.grad or gradients.fslgrad):
        ctx.warn(f"the directions are from {directions}, so -grad and -fslgrad have no effect")
    if rows is not None and rows.table(2, 3, 4).shape[1] < 4:
        if series > 1:
            raise MrplugError(
                f"{input} has {series} series, one per shell, but {directions} has no b-values"
            )
        along = mrplug.read_directions(ctx, rows)
        basis, entries = sh_basis(along, lmax), {"directions": _as_angles(along)}
    else:
        if rows is None:
            table = gradients.read(ctx, ctx.open_image(directions))
        else:
            table = replace(gradients, grad=directions, fslgrad=None).read(ctx, None)
        basis, entries = _shell_basis(ctx, table, image, lmax), {"dw_scheme": table.text}
    from mrplug_sh.api import amplitude_kernel

    target = mrplug.Output(output, strides, datatype, entries)
    ctx.map_voxels(amplitude_kernel(basis, nonnegative), image, {"amplitudes": target})


def _as_angles(directions: np.ndarray) -> str:
    from math import atan2, hypot

    return "\n".join(f"{atan2(y, x):.12g},{atan2(hypot(x, y), z):.12g}" for x, y, z in directions)


def _shell_basis(
    ctx: Context, table: mrplug.Gradients, image: mrplug.Image, lmax: int
) -> np.ndarray:
    """The matrix from all series, end to end, to all volumes."""
    import numpy as np

    from mrplug_sh.basis import coefficient_count, sh_basis

    shells = mrplug.select_shells(ctx, table)
    count = coefficient_count(lmax)
    if len(shells) * count != image.volumes:
        raise MrplugError(
            f"{image.name} has {image.volumes // count} series on its fifth axis, but needs one "
            f"for each of the {len(shells)} shells of {table.name}: {', '.join(map(str, shells))}"
        )
    # As in MRtrix3, a volume with no direction is evaluated along z.
    blank = table.is_bzero | ~table.directions.any(axis=1)
    along = sh_basis(np.where(blank[:, None], [0, 0, 1], table.directions), lmax)
    basis = np.zeros((len(table), len(shells), count))
    for index, shell in enumerate(shells):
        basis[shell.volumes, index] = along[shell.volumes]
    return basis.reshape(len(table), -1)
