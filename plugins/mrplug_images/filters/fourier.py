"""The discrete Fourier transform of an image."""

from collections.abc import Sequence

import numpy as np

from mrplug import Context, Image, MrplugError, Output
from mrplug_images.statistics.samples import Box


def check_axes(image: Image, axes: Sequence[int] | None) -> list[int]:
    """The axes that `-axes` names, each once; by default the three of space."""
    if axes and max(axes) >= len(image.shape):
        raise MrplugError(
            f"{image.name}: has axes 0 to {len(image.shape) - 1}, but -axes names {max(axes)}"
        )
    return sorted(set(axes or range(3)))


def write_transform(
    ctx: Context,
    image: Image,
    output: Output,
    axes: Sequence[int] | None,
    *,
    inverse: bool,
    magnitude: bool,
    centred: bool,
) -> None:
    along = check_axes(image, axes)

    def transformed(box: Box) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = (np.fft.ifftn if inverse else np.fft.fftn)(
                image[box].astype(complex), axes=along
            )
        values = np.fft.fftshift(values, along) if centred else values
        return abs(values) if magnitude else values

    header = image.header.with_type(np.float32 if magnitude else complex)
    with ctx.create_image(output, header) as writer:
        writer.fill(transformed, [image], whole=along)
