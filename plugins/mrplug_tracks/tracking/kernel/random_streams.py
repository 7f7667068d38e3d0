"""Random numbers that depend only on the attempt and on how far it has come."""

from __future__ import annotations

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from mrplug_tracks.tracking.kernel.vector import KernelData, Vector, sine_ratios, stored

GOLDEN = np.uint32(0x9E3779B9)


class Random(KernelData):
    """The random stream of each lane's attempt, at one call of a method.

    A draw is named by a whole number or an array of them: the same name gives the same number
    within a call, and a new one in the next.
    """

    key: Array
    call: Array

    @classmethod
    def at(cls, keys: tuple[Array, Array], count: Any) -> Random:
        return cls(keys[0], scramble(keys[1] + _word(count) * GOLDEN))

    def __getitem__(self, index: Any) -> Random:
        return Random(self.key[index], self.call[index])

    def uniform(self, name: Any = 0) -> Array:
        """Between 0 and 1, and neither."""
        bits = scramble(self.call ^ scramble(self.key + _word(name) * GOLDEN))
        return ((bits >> 9).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-23

    def lasting(self, name: Any) -> Array:
        """32 bits that stay the same all along the attempt."""
        return scramble(scramble(_word(name)) ^ self.key)

    def circle(self, name: Any = 0) -> tuple[Array, Array]:
        """The cosine and sine of an angle."""
        angle = stored((self.uniform(name) - 0.5) * (2 * math.pi))
        sine, cosine = sine_ratios(angle * angle)
        return 1 - angle * angle * cosine, angle * sine

    def direction(self, name: Any = 0, cosine: Any = -1.0) -> Vector:
        """Even on the sphere, or where z is above `cosine`. It uses `name` and `name + 1`."""
        z = 1 - self.uniform(name) * (1 - cosine)
        (x, y), radius = self.circle(name + 1), jnp.sqrt(jnp.maximum(1 - z * z, 0))
        return Vector(x * radius, y * radius, z)


def scramble(bits: Array) -> Array:
    """Wellons's public-domain hash of 32 bits, `lowbias32`."""
    bits = (bits ^ (bits >> 16)) * np.uint32(0x7FEB352D)
    bits = (bits ^ (bits >> 15)) * np.uint32(0x846CA68B)
    return bits ^ (bits >> 16)


def _word(number: Any) -> Array:
    return jnp.asarray(number).astype(jnp.uint32)
