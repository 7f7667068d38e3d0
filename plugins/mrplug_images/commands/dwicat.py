"""Join scans, after matching their intensities."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import mrplug
import mrplug_images
from mrplug import Context, ImageIn, ImageOut, MrplugError, ScriptOptions

PROTOCOL = ("EchoTime", "RepetitionTime", "FlipAngle")


def dwicat(
    ctx: Context,
    inputs: Annotated[list[ImageIn], "Two or more scans on one grid, with gradient tables."],
    output: Annotated[ImageOut, "All their volumes, at the intensity of the first."],
    *,
    mask: Annotated[ImageIn | None, "Match the intensities within this mask only."] = None,
    script: ScriptOptions,
) -> None:
    """Join scans, after matching their intensities.

    A scanner may change its gain between scans. Each scan after the first is multiplied by the
    factor that best fits the histogram of its b=0 volumes to the first one's. The gradient tables
    and phase encodings are joined too; only a .mif output can hold them.

    Examples:
      mrplug dwicat dwi.mif dwi.mif twice.mif -mask mask.mif
    """
    script.explain(ctx)
    if len(inputs) < 2:
        raise MrplugError(f"{inputs[0]}: there is no second scan to join it with")
    joining = mrplug_images.conversion.joining
    scans = [_open(ctx, path) for path in inputs]
    images = [image for image, _ in scans]
    headers = [image.header for image in images]
    header = joining.joined_header(ctx, inputs, headers, 3)
    if differing := [key for key in PROTOCOL if header.entries.get(key) == "variable"]:
        ctx.warn(
            f"the scans differ in {' and '.join(differing)}, so their b=0 volumes may differ by "
            "more than a factor"
        )
    inside = None if mask is None else ctx.read_mask(mask, images[0])
    target, *others = (joining.finite_values(image.select(zero), inside) for image, zero in scans)
    factors = [1.0]
    for image, sample in zip(images[1:], others):
        names = image.name, images[0].name
        factors.append(mrplug_images.statistics.matching.scale_factor(sample, target, names))
        ctx.info(f"{image.name} is multiplied by {factors[-1]:g}")
    header = header.with_type("float64" if headers[0].dtype.name == "float64" else "float32")
    header = header.with_entries(command_history=None)
    with ctx.create_image(mrplug.Output(output, "0,0,0,1"), header) as writer:
        joining.join(ctx, writer, images.__getitem__, headers, 3, factors)


def _open(ctx: Context, path: Path) -> tuple[mrplug.Image, list[int]]:
    """The scan with its table in its header, and its b=0 volumes."""
    image = ctx.open_image(path, exact=True)
    if len(image.shape) != 4 or image.header.dtype.kind == "c":
        raise MrplugError(f"{path}: a diffusion scan must be 4D, and hold real numbers")
    table = mrplug.GradientOptions().read(ctx, image, strict=False)
    if not table.is_bzero.any():
        raise MrplugError(f"{path}: it has no b=0 volume to match by; mrcat joins without matching")
    return image.with_entries(dw_scheme=table.text), table.is_bzero.nonzero()[0].tolist()
