"""Kernels between amplitudes and spherical harmonic coefficients."""

import jax.numpy as jnp
from jax import Array, lax

RICIAN_ITERATIONS = 20
BIAS_KNEE = 2.5  # the signal-to-noise ratio at the middle of the bias polynomial's range


def to_coefficients(
    samples: Array,
    noise: Array | None = None,
    *,
    inverse: Array,
    projection: Array | None,
    bias: tuple[float, ...],
    sigma: Array | None,
    bzeros: int,
) -> dict[str, Array]:
    """The first `bzeros` samples normalise the others. Noise is a voxel's own, or `sigma`.

    `samples` may have a further axis of voxels.
    """
    amplitudes = samples[bzeros:]
    level = sigma if noise is None else noise[0]
    if level is not None and projection is not None:
        amplitudes = _unbiased(amplitudes, level, projection, bias)
    coefficients = inverse @ amplitudes
    if bzeros:
        # The correction scales with signal and noise together, so dividing comes last.
        reference = jnp.mean(samples[:bzeros], axis=0)
        positive = reference > 0
        coefficients = jnp.where(positive, coefficients / jnp.where(positive, reference, 1), 0)
    return {"sh": coefficients}


def _unbiased(amplitudes: Array, sigma: Array, projection: Array, bias: tuple[float, ...]) -> Array:
    """Subtract the Rician bias expected at the current fit, fit again, and repeat."""
    known = (sigma > 0) & jnp.isfinite(sigma)
    knee = BIAS_KNEE * jnp.where(known, sigma, 1)
    scale = jnp.where(known, sigma, 0)

    def refit(_: int, corrected: Array) -> Array:
        u = knee / (knee + jnp.maximum(projection @ corrected, 0))
        series = jnp.zeros_like(u)
        for coefficient in bias:
            series = series * (2 * u - 1) + coefficient
        return amplitudes - scale * u * series

    return lax.fori_loop(0, RICIAN_ITERATIONS, refit, amplitudes)


def to_amplitudes(coefficients: Array, *, basis: Array, nonnegative: bool) -> dict[str, Array]:
    amplitudes = basis @ coefficients
    return {"amplitudes": jnp.maximum(amplitudes, 0) if nonnegative else amplitudes}
