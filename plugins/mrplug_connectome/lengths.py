"""Distances along streamlines."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from mrplug import Context, Kernel, Streamlines, pad_rows


def steps(points: Array) -> dict[str, Array]:
    """The distance from each row to the next; zero across the gap between streamlines."""
    x, y, z = (points[1:] - points[:-1]).T
    return {"steps": jnp.nan_to_num(jnp.sqrt(x**2 + y**2 + z**2), posinf=0)}


def padded_points(points: np.ndarray) -> np.ndarray:
    """Points in one of a few fixed shapes, so that a kernel is compiled for few."""
    size = max(1 << len(points).bit_length(), 1 << 16)
    return pad_rows(points.astype(np.float32, copy=False), size)


def odometer(ctx: Context) -> Callable[[Streamlines], np.ndarray]:
    """A function that gives a running distance for each row of a batch.

    Differences within a streamline are lengths.
    """
    measure = ctx.resident(Kernel(steps))

    def travelled(batch: Streamlines) -> np.ndarray:
        lengths = np.asarray(measure(padded_points(batch.points))["steps"])
        return np.concatenate([[0], lengths])[: len(batch.points)].cumsum()

    return travelled
