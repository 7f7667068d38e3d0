"""Take volumes from a scan by b-value or phase encoding."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated

import mrplug
import mrplug_images
from mrplug import (
    Context,
    FloatList,
    GradientExportOptions,
    GradientOptions,
    ImageIn,
    ImageOut,
    MrplugError,
    Option,
    ShellsOption,
    StridesOption,
)
from mrplug_images.commands._phase_options import GROUP, PhaseImportOptions


def dwiextract(
    ctx: Context,
    input: Annotated[ImageIn, "The diffusion scan."],
    output: Annotated[ImageOut, "The chosen volumes, in their order."],
    *,
    bzero: Annotated[bool, "Take just the b=0 volumes; with shells, insist on them."] = False,
    no_bzero: Annotated[bool, "Leave out the b=0 volumes."] = False,
    singleshell: Annotated[bool, "Take one shell, by default the highest, and b=0."] = False,
    shells: ShellsOption = None,
    gradients: GradientOptions,
    gradient_export: GradientExportOptions,
    phase_import: PhaseImportOptions,
    pe: Annotated[
        FloatList | None,
        Option(
            "Take the volumes with this direction, and this readout time if one follows.",
            min=-1e3,
            max=1e3,
            metavar="I,J,K[,TIME]",
            group=GROUP,
        ),
    ] = None,
    strides: StridesOption = None,
) -> None:
    """Take volumes from a scan by b-value or phase encoding.

    Without options it takes all but the b=0 volumes. -shells takes b=0 only if that is in its
    list. The output is float32, and has its own rows of the gradient and phase-encoding tables.

    Examples:
      mrplug dwiextract dwi.mif bzeros.mif -bzero
      mrplug dwiextract dwi.mif inner.mif -shells 0,1000
    """
    headers, conversion = mrplug_images.headers, mrplug_images.conversion
    choice = conversion.volume_choice
    image = ctx.open_image(input, exact=True)
    if len(image.shape) < 4:
        raise MrplugError(f"{input}: a diffusion scan must be 4D, and this image is 3D")
    table = gradients.read(ctx, image, strict=False)
    header = headers.storage.settled(image.header, as_input=True).with_entries(dw_scheme=table.text)
    own = ctx.open_header(input) if image.own_axes else image.header.as_stored()
    header = replace(header, entries=phase_import.entries(ctx, header, own))
    if shells or singleshell:
        flags = {"single": singleshell, "bzero": bzero, "no_bzero": no_bzero}
        wanted = choice.in_shells(ctx, table, shells, **flags)
    elif pe and not (bzero or no_bzero):
        wanted = table.bvalues >= 0
    else:
        wanted = table.is_bzero == bzero
    if pe:
        wanted &= choice.with_encoding(
            headers.phase_encoding.scheme_of(header, input), pe, image.name
        )
    if not wanted.any():
        kind = "b=0" if bzero else "diffusion-weighted"
        cause = "no chosen volume has that phase encoding" if pe else f"it has no {kind} volume"
        raise MrplugError(f"{input}: {cause}; b=0 means b-values up to {table.bzero_threshold:g}")
    places = {3: wanted.nonzero()[0].tolist()}
    header = headers.storage.settled(conversion.editing.with_places(header, places))
    header = header.with_type("complex64" if header.dtype.kind == "c" else "float32")
    with ctx.create_image(mrplug.Output(output, strides), header) as writer:
        gradient_export.write(ctx, table.table[wanted], writer.declared)
        conversion.selection.AxisSelection(image, places, range(len(image.shape))).copy_to(writer)
