"""Draw a picture in anatomical orientation, in which a flipped axis shows."""

from pathlib import Path
from typing import Annotated, Literal

import mrplug
import mrplug_preview
from mrplug import Context, FileIn, FileOut, ImageIn, MrplugError, Option

Kind = Literal["scalar", "tensor", "peaks", "fod", "tissues", "tracks", "connectome", "response"]
SLICES, FIXELS = "For an image or fixels", "For fixels"
PICTURE_TYPES = (".png", ".jpg", ".jpeg", ".pdf", ".svg")


@mrplug.command(shim=False)
def preview(
    ctx: Context,
    input: Annotated[FileIn, "An image, fixels, a tractogram, a connectome or a response."],
    output: Annotated[FileOut, "The picture: .png, .jpg, .pdf or .svg."],
    *,
    kind: Annotated[
        Kind | None,
        Option(
            "scalar, tensor, peaks, fod, tissues, tracks, connectome or response.", metavar="KIND"
        ),
    ] = None,
    lut: Annotated[
        FileIn | None,
        Option(
            "For a connectome: a look-up table that names its nodes, or fs_default or fs_a2009s.",
            builtin=("fs_default", "fs_a2009s"),
        ),
    ] = None,
    gm: Annotated[ImageIn | None, "Grey matter, to show in green with a white matter FOD."] = None,
    csf: Annotated[ImageIn | None, "CSF, to show in red with a white matter FOD."] = None,
    volume: Annotated[
        int | None, Option("Draw this volume, counting from 0.", min=0, max=1 << 31, group=SLICES)
    ] = None,
    slice: Annotated[
        list[tuple[Literal["axial", "coronal", "sagittal"], int]] | None,
        Option(
            "Draw this slice, counting from 0 at the bottom, the back or the left.",
            min=0,
            max=1 << 31,
            group=SLICES,
        ),
    ] = None,
    outline: Annotated[
        ImageIn | None,
        Option("Draw the outline of this mask, or of a 5TT image's white matter.", group=SLICES),
    ] = None,
    parcellation: Annotated[
        ImageIn | None, Option("Draw these labels over the image, in colours.", group=SLICES)
    ] = None,
    overlay: Annotated[
        ImageIn | None, Option("Draw this image over the first, in red and yellow.", group=SLICES)
    ] = None,
    threshold: Annotated[
        tuple[ImageIn, float] | None,
        Option(
            "Draw only the fixels whose value in this data file is at least this.",
            min=-1e38,
            max=1e38,
            group=FIXELS,
        ),
    ] = None,
    background: Annotated[
        ImageIn | None, Option("Draw this image behind the fixels.", group=FIXELS)
    ] = None,
) -> None:
    """Draw a picture in anatomical orientation, in which a flipped axis shows.

    An image gives three orthogonal slices through the middle of its content, and a tractogram three
    projections. The subject's right is on the right. A direction is red for left-right, green for
    front-back and blue for up-down. The kind is inferred unless -kind is given. This needs the
    extra 'plot'.

    A fixel folder gives sticks that are coloured by direction, and a data file in one gives sticks
    that are coloured by its values. An image that is drawn over another may be on any grid.

    Kinds:
      scalar      grey; the first volume, unless -volume chooses another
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
      mrplug preview dwi.mif outline.png -volume 3 -slice axial 20 -outline mask.mif
      mrplug preview wm.txt response.png
    """
    suffix = output.suffix.lower()
    if suffix not in PICTURE_TYPES:
        raise MrplugError(f"{output}: a picture's name must end in {', '.join(PICTURE_TYPES)}")
    if lut and (ctx.is_image(input) or ctx.is_tractogram(input)):
        raise MrplugError(f"{input}: -lut names the nodes of a connectome, and this is none")
    mrplug.import_extra("matplotlib", "plot")
    layers = [ctx.open_image(path) if path else None for path in (outline, parcellation, overlay)]
    overlays = mrplug_preview.overlays.Overlays(*layers)
    slices: dict[str, int] = dict(slice or ())
    if not ctx.is_tractogram(input) and mrplug_preview.fixels.is_fixels(ctx, input):
        if kind or gm or csf or volume is not None:
            raise MrplugError(f"{input}: fixels take none of -kind, -gm, -csf and -volume")
        behind = ctx.open_image(background) if background else None
        figure = mrplug_preview.fixels.draw(ctx, input, threshold, behind, slices, overlays)
    elif threshold or background:
        raise MrplugError(f"{input}: -threshold and -background go with fixels, and this has none")
    elif ctx.is_image(input):
        image = ctx.open_image(input)
        _expect(input, kind, "an image", "scalar", "tensor", "peaks", "fod", "tissues")
        others = [ctx.open_image(path) if path else None for path in (csf, gm)]
        figure = mrplug_preview.slices.draw(ctx, image, kind, others, volume, slices, overlays)
    elif any(layers) or slices or volume is not None:
        raise MrplugError(f"{input}: only an image or fixels have slices, volumes and overlays")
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
