"""Take a statistic over each shell of a scan."""

from __future__ import annotations

from typing import Annotated

import mrplug
import mrplug_images
from mrplug import Context, GradientOptions, ImageIn, ImageOut, MrplugError, ScriptOptions
from mrplug_images.commands._reductions import Statistic


def dwishellmath(
    ctx: Context,
    input: Annotated[ImageIn, "The diffusion scan."],
    operation: Statistic,
    output: Annotated[ImageOut, "A volume for each shell, by rising b-value."],
    *,
    gradients: GradientOptions,
    script: ScriptOptions,
) -> None:
    """Take a statistic over each shell of a scan.

    The b=0 volumes count as a shell. Values that are not finite are treated as by mrmath.

    Examples:
      mrplug dwishellmath dwi.mif mean shell_means.mif
    """
    script.explain(ctx)
    image = ctx.open_image(input, exact=True)
    if len(image.shape) != 4:
        raise MrplugError(f"{input}: a diffusion scan must be 4D, and this is {len(image.shape)}D")
    shells = mrplug.select_shells(ctx, gradients.read(ctx, image, strict=False))
    if not shells:
        raise MrplugError(f"{input}: its b-values form no shell")
    if len(shells) == 1:
        ctx.warn(f"{input}: it has one shell, {shells[0]}, so mrmath -axis 3 does the same")
    storage, groups = mrplug_images.headers.storage, [shell.volumes for shell in shells]
    header = storage.with_axes(image.header.with_volumes(), 4).with_type("float32")
    with ctx.create_image(output, storage.settled(storage.resized(header, 3, len(groups)))) as file:
        mrplug_images.arithmetic.reductions.fill_along(file, image, operation, 3, groups)
