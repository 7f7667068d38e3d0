"""Distances along streamlines."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from mrplug import Context, Kernel, Streamlines


def steps(points: Array) -> dict[str, Array]:
    """The distance from each row to the next; zero across the gap between streamlines."""
    x, y, z = (points[1:] - points[:-1]).T
    return {"steps": jnp.nan_to_num(jnp.sqrt(x**2 + y**2 + z**2), posinf=0)}


def padded_rows(points: np.ndarray) -> np.ndarray:
    """Points in one of a few fixed shapes, so that a kernel is compiled for few."""
    rows = np.zeros((max(1 << len(points).bit_length(), 1 << 16), 3), np.float32)
    rows[: len(points)] = points
    return rows


def travelled(ctx: Context, batch: Streamlines) -> np.ndarray:
    """A running distance for each row of a batch. Differences within a streamline are lengths."""
    lengths = ctx.call(Kernel(steps), padded_rows(batch.points))["steps"]
    total = np.zeros(len(batch.points))
    np.cumsum(lengths[: len(total) - 1], dtype=float, out=total[1:])
    return total
