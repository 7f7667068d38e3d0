"""The power of a series. Its cost is the file's size, so it does without JAX."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from mrplug import Context, MrplugError, Output
from mrplug_sh.degrees import series_lmax


def sh_power(coefficients: Any, *, spectrum: bool = False) -> Any:
    """The mean squared amplitude of series (..., count); with `spectrum`, that of each degree.

    A JAX array gives a JAX array.
    """
    series = coefficients if hasattr(coefficients, "at") else np.asarray(coefficients)
    xp, lmax = series.__array_namespace__(), series_lmax(series.shape[-1], "coefficients")
    series = series.astype(xp.result_type(series, xp.float32), copy=False)
    spans = [(d * (d - 1) // 2, (d + 1) * (d + 2) // 2) for d in range(0, lmax + 1, 2)]
    bands = [series[..., slice(*span)] for span in (spans if spectrum else [(0, None)])]
    powers = [xp.einsum("...c,...c->...", band, band) / (4 * math.pi) for band in bands]
    return xp.stack(powers, axis=-1) if spectrum else powers[0]


def run(ctx: Context, path: Path, output: Path, *, spectrum: bool) -> None:
    image = ctx.open_image(path).aligned()
    lmax = series_lmax(image.volumes, str(path))
    if len(image.shape) != 4 or image.header.dtype.kind == "c":
        raise MrplugError(f"{path}: a spherical harmonic series is a 4D image of real values")
    header = image.header.with_volumes(*[lmax // 2 + 1] * spectrum).with_type(np.float32)
    values = (1 << 20) * header.volumes // image.volumes
    with ctx.create_image(Output(output, same_volumes=False), header) as writer:
        writer.fill(
            lambda box: sh_power(image[box[:3]], spectrum=spectrum), whole=(3,), values=values
        )
