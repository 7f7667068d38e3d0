"""Probabilistic tracking on an FOD, by straight steps (iFOD1) or arcs (iFOD2)."""

from __future__ import annotations

import functools
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from mrplug import Context, Image
from mrplug_tracks.tracking.kernel.anatomy import Anatomy
from mrplug_tracks.tracking.kernel.random_streams import Random
from mrplug_tracks.tracking.kernel.vector import Vector, sine_ratios, stored
from mrplug_tracks.tracking.method import Limits, Step
from mrplug_tracks.tracking.methods.ceilings import Ceilings
from mrplug_tracks.tracking.methods.fod import Fod
from mrplug_tracks.tracking.methods.probes import spike
from mrplug_tracks.tracking.methods.rejection import Proposals, RejectionSampler, Search
from mrplug_tracks.tracking.settings import Defaults, Settings


class Ifod1(RejectionSampler):
    """Straight steps, weighted by the amplitude where they start (Tournier et al. 2012)."""

    defaults: ClassVar[Defaults] = Defaults("iFOD1", angle=15, backtracks=True)
    lanes: ClassVar[int] = 64

    @classmethod
    def prepare(cls, ctx: Context, image: Image, settings: Settings) -> Ifod1:
        fod, power = Fod.read(ctx, image), settings.options.power
        falloff = functools.partial(spike, fod.lmax)
        sampling = Proposals.of(settings, 1.0 if power is None else power, falloff)
        return cls(Limits.of(settings), fod, sampling)

    def weigh(self, point: Vector, direction: Vector, bend: Vector) -> tuple[Array, Array, tuple]:
        weights, inside = stored(self.fod.field.linear(point))
        amplitude = self.fod.along(weights, self.path(point, direction, bend)[1][0])
        weight = jnp.where(amplitude <= 0, 0, jnp.exp(self.sampling.power * jnp.log(amplitude)))
        weight = jnp.where(inside, weight, jnp.nan)
        return weight, jnp.where(amplitude > self.limits.cutoff, weight, 0), ()

    def path(self, point: Vector, direction: Vector, bend: Vector) -> tuple[Vector, Vector]:
        square = bend.dot(bend)
        sine, cosine = sine_ratios(square)
        turned = direction * (1 - square * cosine) + bend * sine
        return (point + turned * self.limits.step)[None], turned[None]


class Ifod2(RejectionSampler):
    """Arcs, weighted by the amplitudes along them (Tournier et al. 2010)."""

    defaults: ClassVar[Defaults] = Defaults("iFOD2", 0.5, 45, backtracks=True, rk4=False)
    lanes: ClassVar[int] = 64

    anatomy: Anatomy | None
    ceilings: Ceilings
    points: int

    @classmethod
    def prepare(cls, ctx: Context, image: Image, settings: Settings) -> Ifod2:
        fod, options = Fod.read(ctx, image), settings.options
        shares = np.arange(1, options.samples)[:, None] / (options.samples - 1)

        def falloff(angles: np.ndarray) -> np.ndarray:
            """Along arcs that leave a bundle which fades out over one voxel."""
            aside = settings.step * (1 - np.cos(shares * angles)) / np.maximum(angles, 1e-9)
            found = np.maximum(spike(fod.lmax, shares * angles) * (1 - aside / settings.voxel), 0)
            return found[:-1].prod(axis=0) * np.sqrt(found[-1])

        power = 1 / options.samples if options.power is None else options.power
        sampling = Proposals.of(settings, power, falloff)
        points = options.samples - 1
        ceilings = Ceilings.find(ctx, fod, settings, power * (points - 0.5))
        return cls(Limits.of(settings), fod, sampling, settings.anatomy, ceilings, points)

    @property
    def samples(self) -> int:
        return self.points

    def weigh(self, point: Vector, direction: Vector, bend: Vector) -> tuple[Array, Array, tuple]:
        """The amplitude where they start is the same for all arcs, and so has no say."""
        points, tangents = self.path(point, direction, bend)
        amplitudes = stored(self.fod.amplitude(points, tangents))
        logs = jnp.log(amplitudes)
        total = sum((logs[k] for k in range(self.points - 1)), logs[-1] / 2)
        weight = jnp.exp(self.sampling.power * total)
        # The first sample that is weak or without data decides.
        for k in reversed(range(self.points)):
            weight = jnp.where(jnp.isnan(amplitudes[k]), jnp.nan, weight)
            weight = jnp.where(
                (amplitudes[k] < self.limits.cutoff) | (amplitudes[k] <= 0), 0, weight
            )
        if self.anatomy:
            tissues = self.anatomy.at(points[-1])
            weight = jnp.where(tissues.fluid >= 0.5, 0, weight)
            weight = jnp.where(tissues.in_brain, weight, jnp.nan)
        return weight, weight, tuple(amplitudes) if self.anatomy else ()

    def ceiling(self, point: Vector) -> Array:
        return self.ceilings.at(point)

    def memory(self, zeros: Array) -> Search:
        kept = (zeros,) * self.points if self.anatomy else ()
        return RejectionSampler.memory(self, zeros)._replace(amplitudes=kept)

    def step_strengths(self, start: Vector, step: Step, random: Random) -> Array:
        return jnp.stack(step.memory.amplitudes)

    def path(self, point: Vector, direction: Vector, bend: Vector) -> tuple[Vector, Vector]:
        return arc(point, direction, bend, self.limits.step, self.points)

    def entries(self, settings: Settings) -> dict[str, Any]:
        return RejectionSampler.entries(self, settings) | {"samples_per_step": self.points + 1}


def arc(
    point: Vector, direction: Vector, bend: Vector, step: float, count: int
) -> tuple[Vector, Vector]:
    """`count` points and tangents along an arc that turns towards `bend`, by its length."""
    shares = np.arange(1, count + 1, dtype=np.float32) / count
    share = shares.reshape(-1, *[1] * bend.x.ndim)
    square = stored(bend.dot(bend)) * (share * share)
    sine, cosine = stored(sine_ratios(square))
    offset = direction * sine + bend * (share * cosine)
    tangents = direction * (1 - square * cosine) + bend * (share * sine)
    return stored((point + offset * (share * step), tangents))
