"""Convert streamlines to another format or coordinates."""

from pathlib import Path
from typing import Annotated, Any

from mrplug import (
    Context,
    FileIn,
    ImageIn,
    MrplugError,
    Option,
    PrefixOut,
    TemplateOption,
    UnsupportedError,
    command,
)
from mrplug_tracks import conversion


def _frame(text: str) -> Option:
    return Option(text, group="Coordinates (at most one)")


def _renderer(low: float | None = None, high: float | None = None) -> Option:
    return Option("No effect here.", low, high, group="For .ply and .rib, which MRtrix3 writes")


def _check(output: str, **_: Any) -> None:
    if Path(output).suffix.lower() in (".ply", ".rib"):
        raise UnsupportedError(f"{output}: mrplug lacks the renderers' formats; write a .vtk file")


@command(check=_check)
def tckconvert(
    ctx: Context,
    input: Annotated[FileIn, "A .tck, .trk, .trx or .vtk file, or text files: 'line-[].txt'."],
    output: Annotated[PrefixOut, "The result, in any of these formats."],
    *,
    scanner2voxel: Annotated[ImageIn | None, _frame("To voxel indices of this image.")] = None,
    scanner2image: Annotated[ImageIn | None, _frame("To mm along this image's axes.")] = None,
    voxel2scanner: Annotated[ImageIn | None, _frame("From voxel indices of this image.")] = None,
    image2scanner: Annotated[ImageIn | None, _frame("From mm along this image's axes.")] = None,
    template: TemplateOption = None,
    sides: Annotated[int | None, _renderer(3, 15)] = None,
    increment: Annotated[int | None, _renderer(1, 10**6)] = None,
    dec: Annotated[bool, _renderer()] = False,
    radius: Annotated[float | None, _renderer(0, 10**6)] = None,
) -> None:
    """Convert streamlines to another format or coordinates.

    As text, each streamline has a file with a row of x y z for each point. A pair of brackets in
    the name stands for its number.

    An image's axes are those that mrinfo shows: the nearest to right, anterior and superior,
    however the file is stored. -config RealignTransform false gives those of the file.

    Examples:
      mrplug tckconvert edge-1-3.tck bundle.vtk
      mrplug tckconvert edge-1-3.tck bundle.trk -template fa.mif
      mrplug tckconvert edge-1-3.tck 'line-[].txt' -scanner2voxel fa.mif
    """
    frames = {
        "scanner2voxel": scanner2voxel,
        "scanner2image": scanner2image,
        "voxel2scanner": voxel2scanner,
        "image2scanner": image2scanner,
    }
    work, matrix = conversion.converting, None
    for option, path in frames.items():
        if path and matrix is not None:
            raise MrplugError(f"give only one of -{', -'.join(frames)}")
        if path:
            matrix = work.coordinate_change(option, ctx.open_header(path, exact=True))
    work.convert(ctx, input, Path(output), matrix, ctx.open_image(template) if template else None)
