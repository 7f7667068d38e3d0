"""A 5TT image as one volume, with a shade of grey for each tissue."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mrplug import Context, Image, Output
from mrplug_anatomy.tissues.fractions import check_shape


def write_shaded(
    ctx: Context, image: Image, shades: Sequence[float], background: float, path: Path
) -> None:
    check_shape(image)

    def shaded(box: tuple[slice, ...]) -> np.ndarray:
        volumes = np.moveaxis(image[box].real, 3, 0)
        values = np.full_like(volumes[0], background, np.float32)
        for volume, shade in zip(volumes, shades):
            values += volume.clip(0, 1) * np.float32(shade - background)
        values[np.isnan(values)] = background
        return values

    header = image.header.with_volumes().with_type(np.float32)
    with ctx.create_image(Output(path, same_volumes=False), header) as writer:
        writer.fill(shaded, [])
