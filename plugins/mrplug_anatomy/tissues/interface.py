"""The interface between grey and white matter in a 5TT image."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from mrplug import Context, Image, Kernel
from mrplug_anatomy.tissues.fractions import CORTEX, DEEP_GREY, WHITE, tissue_fractions


def find_interface(ctx: Context, tissues: Image, mask: np.ndarray | None) -> Image:
    fractions = tissue_fractions(ctx, tissues)
    # Transposed, since the first axis is usually the fastest in memory.
    grey, white = (fractions[..., CORTEX] + fractions[..., DEEP_GREY]).T, fractions[..., WHITE].T
    values = ctx.call(Kernel(shared_gradient), grey, white)["norm"].T
    if mask is not None:
        values = values * mask
    if not values.any():
        where = " within the mask" * (mask is not None)
        ctx.warn(f"{tissues.name}: grey matter meets white matter nowhere{where}")
    return tissues.with_data(values)


def shared_gradient(grey: Array, white: Array) -> dict[str, Array]:
    """The norm, over the axes, of the smaller of the two tissues' changes from voxel to voxel."""
    squares = jnp.zeros_like(grey)
    for axis in (axis for axis, size in enumerate(grey.shape) if size > 1):
        changes = (jnp.asarray(jnp.gradient(tissue, axis=axis)) for tissue in (grey, white))
        squares += jnp.minimum(*(change**2 for change in changes))
    return {"norm": jnp.sqrt(squares)}
