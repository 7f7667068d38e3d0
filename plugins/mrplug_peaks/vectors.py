"""Kernels on the directions of one voxel."""

import jax.numpy as jnp
from jax import Array, lax

from mrplug_peaks.formats import WIDTHS

UNIT_TOLERANCE = 1e-4


def convert(
    values: Array, *, source: str, target: str, rotation: Array, limits: Array
) -> dict[str, Array]:
    """Decode, rotate, encode. Lengths are kept within `limits`, those of the output's type."""
    slots = values.reshape(-1, WIDTHS[source]).T
    finite = jnp.isfinite(slots).all(axis=0)
    # Fill is kept out of the arithmetic, where it would make the gradients NaN.
    cleaned = jnp.where(finite, slots, 0)
    length, direction = _decode(cleaned, source)
    zero = finite & (length == 0)
    present = finite & ~zero
    kept = 1 if source.startswith("unit") else jnp.clip(length, limits[0], limits[1])
    encoded = _encode(jnp.broadcast_to(kept, length.shape), _turned(rotation, direction), target)
    blank: Array | int = 0
    if target == "3vector" and source in ("3vector", "spherical"):  # smooth even at zero
        blank = _turned(rotation, cleaned if source == "3vector" else cleaned[0] * _axis(cleaned))
    fill = jnp.nan if target == "unitspherical" else jnp.where(zero, blank, jnp.nan)
    unit = source.startswith("unit") or target.startswith("unit")
    return {
        "peaks": jnp.where(present, encoded, fill).T.reshape(-1),
        "dropped": unit & jnp.any(present & (abs(length - 1) > UNIT_TOLERANCE)),
        "clipped": (not unit) & jnp.any(present & (kept != length)),
        "broken": jnp.any(~present & ~zero & ~jnp.isnan(slots).all(axis=0)),
    }


def _turned(rotation: Array, vectors: Array) -> Array:
    return jnp.sum(rotation[:, :, None] * vectors, axis=1)


def _decode(slots: Array, name: str) -> tuple[Array, Array]:
    """Lengths, and unit vectors as columns."""
    if name.endswith("vector"):
        return _polar(slots)
    radius = slots[0] if name == "spherical" else jnp.ones_like(slots[0])
    return abs(radius), jnp.where(radius < 0, -1, 1) * _axis(slots)


def _axis(slots: Array) -> Array:
    azimuth, inclination = slots[-2:]
    across = jnp.sin(inclination)
    return jnp.stack([across * jnp.cos(azimuth), across * jnp.sin(azimuth), jnp.cos(inclination)])


def _encode(length: Array, direction: Array, name: str) -> Array:
    if name.endswith("vector"):
        return direction if name == "unit3vector" else direction * length
    x, y, z = direction
    pole = x**2 + y**2 == 0  # the angles have no derivative there, and are held still
    x, y = jnp.where(pole, 1, x), jnp.where(pole, 0, y)
    angles = [jnp.arctan2(y, x), jnp.arctan2(jnp.where(pole, 0, jnp.sqrt(x**2 + y**2)), z)]
    return jnp.stack([length, *angles] if name == "spherical" else angles)


def _polar(vectors: Array) -> tuple[Array, Array]:
    """Scaling first keeps the squares of very small and very large vectors in range."""
    x, y, z = abs(vectors)
    scale = lax.stop_gradient(jnp.maximum(jnp.maximum(x, y), z))
    x, y, z = scaled = jnp.where(scale == 0, 1, vectors / jnp.where(scale == 0, 1, scale))
    norm = jnp.sqrt(x**2 + y**2 + z**2)
    return scale * norm, scaled / norm


def amplitudes(values: Array) -> dict[str, Array]:
    vectors = values.reshape(-1, 3).T
    return {"amplitudes": _polar(jnp.where(jnp.isfinite(vectors).all(axis=0), vectors, 0))[0]}


def survey(values: Array) -> dict[str, Array]:
    """How many slots are of each kind, and the range of the peaks' norms."""
    vectors = values.reshape(-1, 3).T
    nans, zero = jnp.isnan(vectors), (vectors == 0).all(axis=0)
    peak = jnp.isfinite(vectors).all(axis=0) & ~zero
    kinds = {
        "peaks": peak,
        "zero": zero,
        "nan": nans.all(axis=0),
        "partly_nan": nans.any(axis=0) & ~nans.all(axis=0),
        "infinite": jnp.isinf(vectors).any(axis=0),
    }
    norms = _polar(vectors)[0]
    return {name: jnp.sum(slots, dtype=jnp.int32) for name, slots in kinds.items()} | {
        "least": jnp.min(jnp.where(peak, norms, jnp.inf)),
        "most": jnp.max(jnp.where(peak, norms, 0)),
    }
