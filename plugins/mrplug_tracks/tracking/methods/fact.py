"""Deterministic tracking along the best aligned peak of each voxel (Mori et al. 1999)."""

from __future__ import annotations

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from mrplug import Context, Image
from mrplug_tracks.tracking.kernel.field import Field
from mrplug_tracks.tracking.kernel.random_streams import Random
from mrplug_tracks.tracking.kernel.vector import Vector, choose, stored
from mrplug_tracks.tracking.method import Limits, Method, hinted
from mrplug_tracks.tracking.methods.image_kinds import check_peaks
from mrplug_tracks.tracking.settings import Defaults, Settings


class Fact(Method):
    defaults: ClassVar[Defaults] = Defaults("FACT", rk4=False)

    peaks: Field

    @classmethod
    def prepare(cls, ctx: Context, image: Image, settings: Settings) -> Fact:
        check_peaks(image)
        return cls(Limits.of(settings), Field.read(ctx, image))

    def steer(self, point: Vector, direction: Vector, random: Random) -> tuple[Vector, Array]:
        row, inside = stored(self.peaks.nearest(point))
        best = direction, jnp.zeros_like(point.x) - 1, jnp.zeros_like(point.x)
        for first in range(0, row.shape[-1], 3):
            peak = Vector(*(row[..., first + axis] for axis in range(3)))
            size = jnp.sqrt(peak.dot(peak))
            cosine = abs(peak.dot(direction)) / size
            best = stored(choose(cosine > best[1], (peak * (1 / size), cosine, size), best))
        return best[0], jnp.where(inside & (best[1] >= 0), best[2], jnp.nan)

    def start(self, point: Vector, hint: Vector, random: Random) -> tuple[Vector, Array]:
        """A seed counts as a step from its first direction, and so must have a peak near that."""
        guess = hinted(hint, random)
        direction, size = self.steer(point, guess, random)
        too_far = abs(direction.dot(guess)) < self.limits.cosine
        return direction.towards(guess), jnp.where(too_far, -jnp.inf, size)
