"""Probabilistic tracking on an FOD, by straight steps (iFOD1) or arcs (iFOD2)."""

from __future__ import annotations

import functools
import math
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mrplug import Context, Image
from mrplug_tracks.tracking.kernel.anatomy import Anatomy
from mrplug_tracks.tracking.kernel.outcomes import MOVED, OUTSIDE, PENDING, WEAK
from mrplug_tracks.tracking.kernel.random_streams import Random
from mrplug_tracks.tracking.kernel.vector import Vector, choose, sine_ratios, stored, take
from mrplug_tracks.tracking.method import Limits, Method, Step
from mrplug_tracks.tracking.methods.fod import Fod
from mrplug_tracks.tracking.methods.probes import MOST_PROBES, calibrate, spike
from mrplug_tracks.tracking.settings import Defaults, Settings

SLOTS = 8  # the turns that a lane weighs in one call


class Proposals(NamedTuple):
    """A step first weighs `probed` probes (2, calls, SLOTS), then up to `trials` random turns."""

    probes: Any
    probed: int
    margin: float
    trials: int
    cone: float
    power: float
    seed_tries: int
    seed_cutoff: float
    seed_cosine: float

    @classmethod
    def of(cls, settings: Settings, power: float, falloff: Any) -> Proposals:
        cone = math.radians(settings.angle)
        turns, margin = calibrate(lambda angles: np.maximum(falloff(angles), 0) ** power, cone)
        probes = np.pad(turns, ((0, MOST_PROBES - len(turns)), (0, 0))).T.reshape(2, -1, SLOTS)
        options, exact = settings.options, settings.seeding.seed_direction is not None
        tries = 1 if exact else settings.seeding.max_attempts_per_seed
        seeds = tries, settings.seed_cutoff, 1.0 if exact else math.cos(cone)
        return cls(probes, len(turns), margin, options.trials, cone, power, *seeds)


class RejectionSampler(Method):
    """Draws a turn from the cone, in proportion to its weight, by rejection."""

    fod: Fod
    sampling: Proposals

    def weigh(self, point: Vector, direction: Vector, bend: Vector) -> tuple[Array, Array]:
        """The weight of turns as probes and as trials. `bend` is across, as long as the angle."""
        raise NotImplementedError

    def path(self, point: Vector, direction: Vector, bend: Vector) -> tuple[Vector, Vector]:
        """The points and tangents (samples, ...) of a step."""
        raise NotImplementedError

    def memory(self, zeros: Array) -> tuple[Array, Array]:
        return zeros.astype(jnp.int32), zeros

    def strength(self, point: Vector, direction: Vector, random: Random) -> Array:
        return self.fod.amplitude(point, direction)

    def advance(self, point: Vector, direction: Vector, memory: Any, random: Random) -> Step:
        (call, bound), sampling, slots = memory, self.sampling, jnp.arange(SLOTS)
        number, random = call[:, None] * SLOTS + slots, random[:, None]
        is_probe = number < sampling.probed
        row = jnp.minimum(call, sampling.probes.shape[1] - 1)
        # Turns are even on a flat disc; the factor sin(angle) / angle makes them so on the sphere.
        angle = sampling.cone * jnp.sqrt(random.uniform(slots))
        drawn = [part * angle for part in random.circle(SLOTS + slots)]
        a, b = stored(choose(is_probe, [take(table, row) for table in sampling.probes], drawn))
        first, second = stored(direction.across())
        bend = stored(first[:, None] * a + second[:, None] * b)
        probed, weight = stored(self.weigh(point[:, None], direction[:, None], bend))
        is_trial = ~is_probe & (number - sampling.probed < sampling.trials)
        weight = jnp.where(is_trial & (weight > 0), weight, 0)
        chance = weight * sine_ratios(a * a + b * b)[0] / random.uniform(2 * SLOTS + slots)
        probed, weight, chance = stored((jnp.where(is_probe, probed, 0), weight, chance))
        # A probe without data makes the bound NaN. A trial that is above the bound raises it.
        bound = stored(jnp.maximum(bound, _largest(probed) * sampling.margin))
        bound = stored(jnp.where(bound > 0, jnp.maximum(bound, _largest(weight)), bound))
        winner = jnp.full_like(call, SLOTS)
        for slot in reversed(range(SLOTS)):
            winner = jnp.where(chance[:, slot] > bound, slot, winner)
        winner = stored(winner)
        chosen = jnp.arange(len(call)) * SLOTS + jnp.minimum(winner, SLOTS - 1)
        bend = stored(Vector(*(take(part.ravel(), chosen) for part in bend.parts)))
        points, tangents = stored(self.path(point, direction, bend))
        tried = (call + 1) * SLOTS - sampling.probed
        outcome = jnp.where(
            winner < SLOTS, MOVED, jnp.where(tried < sampling.trials, PENDING, WEAK)
        )
        outcome = jnp.where((bound == 0) & (tried >= 0), WEAK, outcome)
        outcome = jnp.where(jnp.isnan(bound), OUTSIDE, outcome)
        return Step(points, tangents[-1].unit(), outcome, (call + 1, bound))

    def start(self, point: Vector, hint: Vector, random: Random) -> tuple[Vector, Array]:
        """The first of some random directions that is above the cutoff; else the strongest."""
        weights, inside = stored(self.fod.field.linear(point))
        sampling, free = self.sampling, jnp.isnan(hint.x)
        centre = choose(free, Vector(*jnp.eye(3)[2]), hint)
        first, second, centre = stored([v[:, None] for v in (*centre.across(), centre)])
        cosine = jnp.where(free, -1, sampling.seed_cosine)[:, None]

        def searching(state: tuple) -> Array:
            return (state[0] < sampling.seed_tries) & (state[2] < sampling.seed_cutoff).any()

        def search(state: tuple) -> tuple:
            tried, best, strength = state
            numbers = tried + jnp.arange(SLOTS)
            x, y, z = stored(random[:, None].direction(2 * numbers, cosine)).parts
            drawn = stored(first * x + second * y + centre * z)
            found = self.fod.along(weights[:, None], drawn)
            found = stored(jnp.where(numbers < sampling.seed_tries, found, -jnp.inf))
            winner = jnp.zeros(strength.shape, jnp.int32) - 1
            for slot in range(SLOTS):
                better = (strength < sampling.seed_cutoff) & ~(found[:, slot] <= strength)
                winner = jnp.where(better, slot, winner)
                strength = jnp.where(better, found[:, slot], strength)
            winner = stored(winner)
            best = choose(winner < 0, best, drawn[jnp.arange(len(winner)), winner])
            return tried + SLOTS, best, strength

        state = jnp.int32(0), centre[:, 0], jnp.where(inside, -jnp.inf, point.x * jnp.nan)
        _, direction, strength = lax.while_loop(searching, search, state)
        return direction.unit(), strength

    def entries(self, settings: Settings) -> dict[str, Any]:
        return {
            "lmax": self.fod.lmax,
            "fod_power": self.sampling.power,
            "max_trials": self.sampling.trials,
            "sh_precomputed": not settings.options.noprecomputed,
        }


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

    def weigh(self, point: Vector, direction: Vector, bend: Vector) -> tuple[Array, Array]:
        weights, inside = stored(self.fod.field.linear(point))
        amplitude = self.fod.along(weights, self.path(point, direction, bend)[1][0])
        weight = jnp.where(amplitude <= 0, 0, jnp.exp(self.sampling.power * jnp.log(amplitude)))
        weight = jnp.where(inside, weight, jnp.nan)
        return weight, jnp.where(amplitude > self.limits.cutoff, weight, 0)

    def path(self, point: Vector, direction: Vector, bend: Vector) -> tuple[Vector, Vector]:
        square = bend.dot(bend)
        sine, cosine = sine_ratios(square)
        turned = direction * (1 - square * cosine) + bend * sine
        return (point + turned * self.limits.step)[None], turned[None]


class Ifod2(RejectionSampler):
    """Arcs, weighted by the amplitudes along them (Tournier et al. 2010)."""

    defaults: ClassVar[Defaults] = Defaults("iFOD2", 0.5, 45, backtracks=True, rk4=False)
    lanes: ClassVar[int] = 32

    anatomy: Anatomy | None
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
        return cls(Limits.of(settings), fod, sampling, settings.anatomy, options.samples - 1)

    @property
    def samples(self) -> int:
        return self.points

    def weigh(self, point: Vector, direction: Vector, bend: Vector) -> tuple[Array, Array]:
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
        return weight, weight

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


def _largest(values: Array) -> Array:
    """Of each lane's slots; NaN if any is."""
    return functools.reduce(jnp.maximum, (values[:, slot] for slot in range(SLOTS)))
