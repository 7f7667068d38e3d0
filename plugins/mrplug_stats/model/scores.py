"""From t and F to the Z that is as unlikely: exactly, and from a table for the shuffles."""

from __future__ import annotations

from functools import lru_cache

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

# Z is close to u = sqrt(dof log(1 + rank F / dof)). The table holds the difference, along axes of
# sqrt(u) and 1 / sqrt(dof).
POINTS, REACH = 2048, 5.0
ROWS, ROW_STEP = 65, 0.02


def exact_z(statistic: np.ndarray, dof: np.ndarray | float, rank: int, is_f: bool) -> np.ndarray:
    ratio = (rank * statistic if is_f else statistic**2) / dof
    a, b = np.divide(dof, 2), rank / 2
    with np.errstate(divide="ignore"):
        tail = np.log(special.betainc(a, b, 1 / (1 + ratio)))
        # Where the tail is too small for a float, the first term of its series.
        first = -a * np.log1p(ratio) - (b - 1) * np.log1p(1 / ratio.clip(1e-300))
    tail = np.where(tail < -690, first - np.log(a) - special.betaln(a, b), tail)
    if not is_f:
        return np.sign(statistic) * abs(special.ndtri_exp(tail - np.log(2)))
    z = -special.ndtri_exp(tail)
    low = z < -3
    a = np.broadcast_to(a, z.shape)
    z[low] = special.ndtri(special.betainc(b, a[low], (ratio / (1 + ratio))[low]).clip(1e-300))
    return z


@lru_cache(maxsize=16)
def z_table(rank: int, is_f: bool, dof: int | None) -> np.ndarray:
    """One row for these degrees of freedom, or with None the rows for all."""
    roots = np.linspace(0, REACH, POINTS)
    roots[0] = 1e-6
    dofs = np.array([[dof]]) if dof else 1 / (np.arange(ROWS)[:, None] * ROW_STEP).clip(1e-3) ** 2
    f = np.expm1((roots**4 / dofs).clip(max=600)) * dofs / rank
    return exact_z(f if is_f else np.sqrt(f), dofs, rank, is_f) - roots**2


def tabled_z(ratio: Array, dof: Array | float, table: Array) -> Array:
    """Z, or its size for a t test, where `ratio` is rank F / dof."""
    rough = jnp.sqrt(dof * jnp.log1p(ratio))
    place = jnp.sqrt(rough) * ((POINTS - 1) / REACH)
    left = jnp.clip(place.astype(jnp.int32), 0, POINTS - 2)

    def along(start: Array) -> Array:
        low, high = (table.ravel().at[start + k].get(mode="clip") for k in (0, 1))
        return low + (place - left) * (high - low)

    if len(table) == 1:
        return rough + along(left)
    position = jnp.minimum(1 / (jnp.sqrt(dof) * ROW_STEP), ROWS - 1)
    row = jnp.clip((position + 0.5).astype(jnp.int32), 1, ROWS - 2)
    before, at, after = (along((row + k) * POINTS + left) for k in (-1, 0, 1))
    offset = position - row
    return rough + at + offset / 2 * (after - before + offset * (after - 2 * at + before))
