"""`mrplug preview`."""

from pathlib import Path
from typing import Annotated, Literal

import mrplug
from mrplug import Context, FileIn, FileOut, MrplugError, Option

Kind = Literal["scalar", "tensor", "peaks", "tracks", "connectome"]
PICTURE_TYPES = (".png", ".jpg", ".jpeg", ".pdf", ".svg")


@mrplug.command(shim=False)
def preview(
    ctx: Context,
    input: Annotated[FileIn, "An image, a tractogram, or a connectome matrix."],
    output: Annotated[FileOut, "The picture: .png, .jpg, .pdf or .svg."],
    *,
    kind: Annotated[
        Kind | None, Option("scalar, tensor, peaks, tracks or connectome.", metavar="KIND")
    ] = None,
    lut: Annotated[FileIn | None, "For a connectome: a look-up table that names its nodes."] = None,
) -> None:
    """Draw a picture in anatomical orientation, in which a flipped axis shows at a glance.

    An image gives three orthogonal slices through the middle of its content: grey for scalars (the
    first volume, if there are several), FA coloured by direction for a tensor, sticks for peaks. A
    tractogram gives three projections. Red is left-right, green front-back, blue up-down, and the
    subject's right is on the right. The kind is inferred unless -kind is given. This needs the
    extra 'plot'.

    Examples:
      mrplug preview dt.mif dt.png
      mrplug preview peaks.mif peaks.png -kind peaks
    """
    suffix = output.suffix.lower()
    if suffix not in PICTURE_TYPES:
        raise MrplugError(f"{output}: a picture's name must end in {', '.join(PICTURE_TYPES)}")
    if lut and (ctx.is_image(input) or ctx.is_tractogram(input)):
        raise MrplugError(f"{input}: -lut names the nodes of a connectome, and this is none")
    mrplug.import_extra("matplotlib", "plot")
    from mrplug_preview import networks, slices
    from mrplug_preview.canvas import save

    if ctx.is_image(input):
        image = ctx.open_image(input)
        _expect(input, kind, "an image", "scalar", "tensor", "peaks")
        figure = slices.draw(ctx, image, kind)
    elif ctx.is_tractogram(input):
        _expect(input, kind, "a tractogram", "tracks")
        figure = networks.draw_tracks(ctx.open_tractogram(input))
    else:
        _expect(input, kind, "a text file", "connectome")
        figure = networks.draw_matrix(ctx, input, lut)
    with ctx.create(output) as file:
        save(figure, file, suffix[1:])


def _expect(path: Path, kind: str | None, what: str, *kinds: str) -> None:
    if kind not in (None, *kinds):
        raise MrplugError(f"{path}: {what} can be drawn as {' or '.join(kinds)}, not as {kind}")
