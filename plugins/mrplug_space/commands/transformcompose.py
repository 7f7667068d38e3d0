"""Join linear transforms and warps into one."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import mrplug_space as space
from mrplug import Context, FileIn, ImageIn, MrplugError, PrefixOut


def transformcompose(
    ctx: Context,
    input: Annotated[
        list[FileIn],
        "Matrices and deformation fields, in the order in which they would move an image.",
    ],
    output: Annotated[
        PrefixOut, "A matrix if all inputs are and there is no -template; else a deformation field."
    ],
    *,
    template: Annotated[
        ImageIn | None, "The grid of the output. Default: that of the last field."
    ] = None,
) -> None:
    """Join linear transforms and warps into one.

    An image that is moved by the result is interpolated once, and so stays sharper than one that is
    moved step by step. The field is NaN where the way leads outside one of the inputs.

    Examples:
      mrplug warpinit fa.mif unmoved.mif
      mrplug transformcompose unmoved.mif unmoved.mif joined.mif -template mask.mif
    """
    fields = {path: space.read_deformation(ctx, path) for path in input if ctx.is_image(path)}
    matrices = {path: space.read_transform(ctx, path) for path in input if path not in fields}
    if ctx.is_image(output) != bool(fields or template):
        kind = (
            "a field, so name an image" if fields or template else "a matrix, so name a text file"
        )
        raise MrplugError(f"{output}: the result is {kind}")
    if not (fields or template):
        ctx.reserve(output)
        space.write_transform(
            ctx, output, space.linear.algebra.product([matrices[p] for p in input])
        )
        return
    target = ctx.reserve_image(Path(output))
    last = [fields[path].header for path in input if path in fields]
    grid = ctx.open_header(template, exact=True) if template else last[-1]
    steps = [fields[path] if path in fields else matrices[path] for path in input]
    space.write_deformation(ctx, target, space.warps.fields.compose(ctx, steps, grid))
