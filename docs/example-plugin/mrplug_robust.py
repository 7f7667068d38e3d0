"""`mrplug dwi2robust`: a new method made of mrplug's public parts."""

from collections.abc import Callable
from typing import Annotated, Any

import mrplug
import mrplug_tensor
from mrplug import Context, GradientOptions, ImageIn, ImageOut, MaskOption, Option


def robust_fit(signal: Any, *, table: Any, limit: Any) -> dict[str, Any]:
    """Fit, set aside the samples that lie far from the fit, and fit the others again."""
    import jax.numpy as jnp

    outlier = jnp.zeros(signal.shape, bool)
    for _ in range(3):
        fit = mrplug_tensor.fit_tensor(jnp.where(outlier, jnp.nan, signal), table)
        residual = abs(signal - fit["predicted"])
        sigma = 1.4826 * jnp.nanmedian(residual)
        rejected, outlier = outlier.sum(), (residual > limit * sigma) & (table[:, 3] > 50)
    fa = mrplug_tensor.tensor_metrics(fit["dt"], ["fa"])["fa"]
    return {"dt": fit["dt"], "fa": fa, "rejected": rejected}


def dwi2robust(
    ctx: Context,
    dwi: Annotated[ImageIn, "The scan."],
    dt: Annotated[ImageOut, "The tensors."],
    *,
    fa: Annotated[ImageOut | None, "Write the fractional anisotropy."] = None,
    rejected: Annotated[ImageOut | None, "Write the number of samples that were left out."] = None,
    limit: Annotated[float, Option("The largest residual, in standard deviations.", min=1)] = 4.0,
    mask: MaskOption = None,
    gradients: GradientOptions,
) -> None:
    """Fit tensors without the samples that motion or pulsation has spoilt.

    Examples:
      mrplug dwi2robust dwi.mif robust.mif -fa robust_fa.mif -mask mask.mif
    """
    scan = ctx.open_image(dwi)
    constants = {"table": gradients.read(ctx, scan).table, "limit": limit}
    kernel = mrplug.Kernel(robust_fit, constants, float64=True)
    ctx.map_voxels(kernel, scan, {"dt": dt, "fa": fa, "rejected": rejected}, mask=mask)


@mrplug.hookimpl
def mrplug_commands() -> list[Callable[..., None]]:
    return [dwi2robust]
