"""How far a scan lies from the signal of its tensors. Motion, dropped slices and noise raise it."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from mrplug import Context, Gradients, Image, Kernel

SAMPLE = 4096


def median_residual(ctx: Context, scan: Image, table: Gradients, tensors: Image) -> float:
    """The median, over an even sample of fitted voxels, of RMS misfit over mean signal.

    Without a mask, the background is fitted too; only the brighter voxels then count.
    """
    signal = scan.aligned().data
    dt = tensors.aligned().data
    inside = np.isfinite(dt).all(axis=3) & dt.any(axis=3)
    if inside.mean() > 0.9:
        reference = np.nan_to_num(signal[..., np.argmin(table.bvalues)])
        inside &= reference >= reference.mean()
    found = np.argwhere(inside)
    if not len(found):
        return np.nan
    chosen = tuple(found[np.linspace(0, len(found) - 1, SAMPLE).astype(int)].T)
    x, y, z = table.directions.T
    design = table.bvalues * np.array([x * x, y * y, z * z, 2 * x * y, 2 * x * z, 2 * y * z])
    arrays = (values.astype(np.float32) for values in (signal[chosen], dt[chosen], design))
    residuals = ctx.call(Kernel(_residuals), *arrays)["residual"]
    usable = residuals[np.isfinite(residuals)]
    return float(np.median(usable)) if len(usable) else np.nan


def _residuals(signal: Array, dt: Array, design: Array) -> dict[str, Array]:
    """The signal at b=0 is not stored with a tensor, so it is the scale that fits best."""
    decay = jnp.exp(-(dt[:, :, None] * design).sum(axis=1))
    scale = (signal * decay).sum(axis=1) / (decay**2).sum(axis=1)
    misfit = jnp.sqrt(((signal - scale[:, None] * decay) ** 2).mean(axis=1))
    return {"residual": misfit / jnp.abs(signal).mean(axis=1)}
