"""A rough solution from a few rounds of ADMM (Boyd et al., Found Trends Mach Learn 3:1, 2011).

It minimises |y - target|^2 / 2 plus a penalty on the amplitudes `bounds @ y`. A round is two
products with a matrix that all voxels share, in float32, and so costs a fifteenth of a Newton step.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

OVERSHOOT = 1.85


class Splitting(NamedTuple):
    """Axes in which `bounds` has orthogonal columns, and the stiffness of each round."""

    axes: Array
    bounds: Array
    curvatures: Array
    stiffnesses: Array


def make_splitting(bounds: np.ndarray, stiffnesses: np.ndarray) -> Splitting:
    axes = np.linalg.eigh(bounds.T @ bounds)[1]
    turned = bounds @ axes
    return Splitting(axes.T, turned, (turned**2).sum(axis=0), stiffnesses)  # type: ignore[arg-type]


def approach(
    splitting: Splitting, targets: Array, shrink: Callable[[Array, Array], Array]
) -> tuple[Array, Array]:
    """y, and the amplitudes less their multipliers over the last stiffness.

    `shrink(v, k)` is the s that minimises the penalty plus k (s - v)^2 / 2.
    """
    _, bounds, curvatures, stiffnesses = (table.astype(jnp.float32) for table in splitting)
    aim, transposed = (splitting.axes @ targets).astype(jnp.float32), bounds.T

    def one_round(state: tuple[Array, Array], pair: Array) -> tuple[tuple[Array, Array], None]:
        (_, point), (before, stiffness) = state, pair
        near = shrink(point, before)
        push = (near - point) * (before / stiffness)
        y = (aim + stiffness * (transposed @ (near + push))) / (1 + stiffness * curvatures[:, None])
        return (y, near - push + OVERSHOOT * (bounds @ y - near)), None

    start = aim, jnp.zeros((len(bounds), aim.shape[1]), jnp.float32)
    y, point = lax.scan(one_round, start, jnp.stack([stiffnesses[:-1], stiffnesses[1:]], 1))[0]
    return splitting.axes.T @ y, point.astype(targets.dtype)
