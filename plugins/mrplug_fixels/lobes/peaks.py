"""The kernel that climbs from a lobe's highest axis to its true peak."""

import jax.numpy as jnp
from jax import Array, lax

from mrplug.maths import sh_basis, sh_lmax

ROUNDS = 4
PROBE = 0.01  # radians between the samples from which slopes are taken
FARTHEST = 0.07  # radians in one round: the distance between two axes
PROBES = (0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)


def climb(terms: Array, starts: Array) -> dict[str, Array]:
    """Newton's method on the tangent plane. The highest place that it has seen is the result."""
    lmax, probes = sh_lmax(terms.shape[1]), PROBE * jnp.array(PROBES)[:, :, None, None]

    def step(_: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        here, best, height = state
        one = _unit(jnp.cross(here, jnp.eye(3)[(abs(here[:, 0]) > 0.6).astype(int)]))
        other = jnp.cross(here, one)
        places = here + probes[:, 0] * one + probes[:, 1] * other
        f, east, west, north, south, ahead, behind = (sh_basis(places, lmax) * terms).sum(axis=2)
        x, y = (east - west) / 2, (north - south) / 2
        xx, yy = east + west - 2 * f, north + south - 2 * f
        xy = (ahead + behind - 2 * f - xx - yy) / 2
        determinant = xx * yy - xy**2
        scale = jnp.where((determinant > 0) & (xx < 0), PROBE / determinant, 0)
        u, v = (xy * y - yy * x) * scale, (xy * x - xx * y) * scale
        damping = jnp.minimum(FARTHEST / jnp.hypot(u, v), 1)
        there = _unit(here + (damping * u)[:, None] * one + (damping * v)[:, None] * other)
        rose = f >= height - 1e-6 * abs(f)
        return there, jnp.where(rose[:, None], here, best), jnp.where(rose, f, height)

    lowest = jnp.full(len(starts), -jnp.inf, starts.dtype)
    _, best, height = lax.fori_loop(0, ROUNDS, step, (starts, starts, lowest))
    return {"directions": best, "heights": height}


def _unit(vectors: Array) -> Array:
    return vectors / jnp.linalg.norm(vectors, axis=1, keepdims=True)
