"""Draw a picture in anatomical orientation, in which a flipped axis shows."""

from pathlib import Path
from typing import Annotated, Literal

import mrplug
import mrplug_preview
from mrplug import Context, FileIn, FileOut, ImageIn, MrplugError, Option

Kind = Literal["scalar", "tensor", "peaks", "fod", "tissues", "tracks", "connectome", "response"]
PICTURE_TYPES = (".png", ".jpg", ".jpeg", ".pdf", ".svg")


@mrplug.command(shim=False)
def preview(
    ctx: Context,
    input: Annotated[FileIn, "An image, a tractogram, a connectome matrix or a response function."],
    output: Annotated[FileOut, "The picture: .png, .jpg, .pdf or .svg."],
    *,
    kind: Annotated[
        Kind | None,
        Option(
            "scalar, tensor, peaks, fod, tissues, tracks, connectome or response.", metavar="KIND"
        ),
    ] = None,
    lut: Annotated[FileIn | None, "For a connectome: a look-up table that names its nodes."] = None,
    gm: Annotated[ImageIn | None, "Grey matter, to show in green with a white matter FOD."] = None,
    csf: Annotated[ImageIn | None, "CSF, to show in red with a white matter FOD."] = None,
) -> None:
    """Draw a picture in anatomical orientation, in which a flipped axis shows.

    An image gives three orthogonal slices through the middle of its content, and a tractogram three
    projections. The subject's right is on the right. A direction is red for left-right, green for
    front-back and blue for up-down. The kind is inferred unless -kind is given. This needs the
    extra 'plot'.

    Kinds:
      scalar      grey; the first volume, if there are several
      tensor      FA coloured by direction, and a close-up with a stick along each tensor
      peaks       sticks
      fod         the mean amplitude, and a close-up with each FOD's lobes
      tissues     a 5TT image, or three volumes as red, green and blue
      tracks      up to 2,000 streamlines
      connectome  the matrix
      response    each shell's signal, by its angle to the fibre

    Colours cannot show a flip. Sticks and lobes do: they then cross the slanting parts of a bundle,
    such as the corpus callosum, where they should follow them.

    Examples:
      mrplug preview dt.mif dt.png
      mrplug preview peaks.mif peaks.png -kind peaks
      mrplug preview wmfod.mif tissues.png -gm gm.mif -csf csf.mif
      mrplug preview wm.txt response.png
    """
    suffix = output.suffix.lower()
    if suffix not in PICTURE_TYPES:
        raise MrplugError(f"{output}: a picture's name must end in {', '.join(PICTURE_TYPES)}")
    if lut and (ctx.is_image(input) or ctx.is_tractogram(input)):
        raise MrplugError(f"{input}: -lut names the nodes of a connectome, and this is none")
    mrplug.import_extra("matplotlib", "plot")
    if ctx.is_image(input):
        image = ctx.open_image(input)
        _expect(input, kind, "an image", "scalar", "tensor", "peaks", "fod", "tissues")
        others = [ctx.open_image(path) if path else None for path in (csf, gm)]
        figure = mrplug_preview.slices.draw(ctx, image, kind, others)
    elif gm or csf:
        raise MrplugError(f"{input}: -gm and -csf go with a white matter FOD, and this is no image")
    elif ctx.is_tractogram(input):
        _expect(input, kind, "a tractogram", "tracks")
        figure = mrplug_preview.networks.draw_tracks(ctx.open_tractogram(input))
    else:
        _expect(input, kind, "a text file", "connectome", "response")
        responses = mrplug_preview.responses
        # What comes through a pipe can be read only once, so its kind is not inferred.
        infer = not (kind or lut) and input.is_file()
        if kind == "response" or (infer and responses.is_response(ctx.read_numbers(input))):
            figure = responses.draw_response(ctx, input)
        else:
            figure = mrplug_preview.networks.draw_matrix(ctx, input, lut)
    with ctx.create(output) as file:
        mrplug_preview.canvas.save(figure, file, suffix[1:])


def _expect(path: Path, kind: str | None, what: str, *kinds: str) -> None:
    if kind not in (None, *kinds):
        raise MrplugError(f"{path}: {what} can be drawn as {' or '.join(kinds)}, not as {kind}")
