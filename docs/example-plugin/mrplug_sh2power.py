"""`mrplug sh2power`: a complete plugin."""

from collections.abc import Callable
from typing import Annotated, Any

import mrplug
from mrplug import Context, ImageIn, ImageOut


def band_power(series: Any, *, lmax: int, spectrum: bool) -> dict[str, Any]:
    """The kernel: one voxel's coefficients in, named results out."""
    import jax.numpy as jnp

    bands = [series[d * (d - 1) // 2 : (d + 1) * (d + 2) // 2] for d in range(0, lmax + 1, 2)]
    power = jnp.stack([jnp.sum(band**2) for band in bands]) / (4 * jnp.pi)
    return {"power": power if spectrum else power.sum()}


def sh2power(
    ctx: Context,
    sh: Annotated[ImageIn, "The spherical harmonic coefficients."],
    power: Annotated[ImageOut, "Their power: the mean squared amplitude on the sphere."],
    *,
    spectrum: Annotated[bool, "Write a volume for each even degree, and not their sum."] = False,
) -> None:
    """Compute the power of a spherical harmonic series.

    Examples:
      mrplug sh2power fod.mif power.mif -spectrum
    """
    image = ctx.open_image(sh)
    degrees = {(d + 1) * (d + 2) // 2: d for d in range(0, 32, 2)}
    if image.volumes not in degrees:
        raise mrplug.MrplugError(f"{sh}: {image.volumes} volumes are no spherical harmonic series")
    kernel = mrplug.Kernel(band_power, {"lmax": degrees[image.volumes], "spectrum": spectrum})
    ctx.map_voxels(kernel, image, {"power": power})


@mrplug.hookimpl
def mrplug_commands() -> list[Callable[..., None]]:
    return [sh2power]
