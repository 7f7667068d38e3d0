"""An example mrplug plugin: a command that writes an image of its own type on a new grid."""

from collections.abc import Callable
from typing import Annotated, Any

import mrplug
from mrplug import Context, ImageIn, ImageOut


def mrhalve(
    ctx: Context,
    image: Annotated[ImageIn, "Any image, such as a mask or labels."],
    coarse: Annotated[ImageOut, "Every second voxel along each axis, in the same type."],
    *,
    datatype: mrplug.DatatypeOption = None,
) -> None:
    """Halve an image's resolution without mixing its values."""
    source = ctx.open_image(image, exact=True)
    shape = [(size + 1) // 2 for size in source.shape[:3]]
    header = source.header.with_grid(shape, source.affine * [2, 2, 2, 1])

    def values(box: tuple[slice, ...]) -> Any:
        fine = [slice(2 * part.start, 2 * part.stop) for part in box[:3]]
        return source[(*fine, *box[3:])][::2, ::2, ::2]

    with ctx.create_image(mrplug.Output(coarse, datatype=datatype), header) as writer:
        writer.fill(values, [source])


@mrplug.hookimpl
def mrplug_commands() -> list[Callable[..., None]]:
    return [mrhalve]
