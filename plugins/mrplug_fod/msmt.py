"""Multi-tissue deconvolution by Mehrotra's interior point method."""

import jax.numpy as jnp
from jax import Array, lax

from mrplug.maths import cholesky_factor, cholesky_solve


def deconvolve(
    signal: Array, forward: Array, normal: Array, bounds: Array, give: Array, first: Array
) -> dict[str, Array]:
    signal = jnp.where(jnp.isfinite(signal).all(axis=0), signal, 0)
    size = jnp.linalg.norm(signal, axis=0)
    target = forward.T @ (signal / jnp.where(size > 0, size, 1))
    products = bounds.T[:, None] * bounds.T[None]
    reach = jnp.diag(cholesky_solve(cholesky_factor(normal), jnp.eye(len(normal)))).max()

    def is_open(x: Array, s: Array, z: Array) -> Array:
        return (reach * (s * z).sum(0) > (1e-4 * abs(x).max(0)) ** 2) & (size > 0)

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, s, z, count = state
        q = 1 / (s + give[:, None] * z)
        factor = cholesky_factor(normal[..., None] + products @ (z * q))

        def newton(t: Array) -> tuple[Array, ...]:
            dx = cholesky_solve(factor, target - normal @ x + bounds.T @ (z + q * t))
            dz = q * (t - z * (bounds @ dx))
            ds = bounds @ dx + give[:, None] * dz
            return dx, ds, dz, 1 / jnp.maximum(jnp.maximum(-ds / s, -dz / z).max(0), 1)

        dx, ds, dz, length = newton(-s * z)
        mean = (s * z).mean(0)
        aim = ((s + length * ds) * (z + length * dz)).mean(0) ** 3 / mean**2
        dx, ds, dz, length = newton(aim - s * z - ds * dz)
        going = is_open(x, s, z) & jnp.isfinite(dx).all(0)
        moved = [jnp.where(going, v + 0.99 * length * d, v) for v, d in ((x, dx), (s, ds), (z, dz))]
        return *moved, jnp.where(going.any(), count + 1, 100)

    x = first[:, None] + 0 * target
    start = x, bounds @ x, 1e-3 / (bounds @ x), jnp.array(0)
    return {"odfs": lax.while_loop(lambda s: s[3] < 60, step, start)[0] * size}
