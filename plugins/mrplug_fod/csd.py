"""Constrained spherical deconvolution of one shell (Tournier et al., NeuroImage 35:1459, 2007)."""

import jax.numpy as jnp
from jax import Array, lax

from mrplug.maths import cholesky_factor, cholesky_solve


def deconvolve(
    signal: Array, forward: Array, normal: Array, first: Array, basis: Array
) -> dict[str, Array]:
    usable = jnp.isfinite(signal).all(axis=0)
    signal = jnp.where(usable, jnp.maximum(signal, 0), 0)
    target = forward.T @ signal
    products = basis.T[:, None] * basis.T[None]

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        fod, _, count = state
        low = basis @ fod < 0
        fod = cholesky_solve(cholesky_factor(normal[..., None] + products @ low), target)
        return fod, ((basis @ fod < 0) != low).any(), count + 1

    start = first @ signal, jnp.array(True), jnp.array(0)
    return {"fod": lax.while_loop(lambda s: s[1] & (s[2] < 50), step, start)[0]}
