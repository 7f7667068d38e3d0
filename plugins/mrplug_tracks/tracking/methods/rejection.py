"""Drawing a turn in proportion to its weight, by rejection."""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mrplug_tracks.tracking.kernel.outcomes import MOVED, OUTSIDE, PENDING, WEAK
from mrplug_tracks.tracking.kernel.random_streams import Random
from mrplug_tracks.tracking.kernel.vector import Vector, choose, sine_ratios, stored, take
from mrplug_tracks.tracking.method import Method, Step
from mrplug_tracks.tracking.methods.fod import Fod
from mrplug_tracks.tracking.methods.probes import MOST_PROBES, calibrate
from mrplug_tracks.tracking.settings import Settings

SLOTS = 8  # the turns that a lane weighs in one call
LOOSE = 1.6  # times the least bound that the probes could give, a ceiling is worth probing


class Proposals(NamedTuple):
    """A step first weighs `probed` probes (2, n), then up to `trials` random turns."""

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
        probes = np.pad(turns, ((0, MOST_PROBES - len(turns)), (0, 0))).T
        options, exact = settings.options, settings.seeding.seed_direction is not None
        tries = 1 if exact else settings.seeding.max_attempts_per_seed
        seeds = tries, settings.seed_cutoff, 1.0 if exact else math.cos(cone)
        return cls(probes, len(turns), margin, options.trials, cone, power, *seeds)


class Search(NamedTuple):
    """A step's rows of turns so far, the bound on their weights, and whether it has begun.

    `amplitudes` are those along the turn that was taken.
    """

    call: Array
    bound: Array
    begun: Array
    amplitudes: tuple[Array, ...]


class RejectionSampler(Method):
    """Draws a turn from the cone, in proportion to its weight, by rejection.

    The probes end a streamline if one has no data or none has a weight. Where a `ceiling` rules out
    the former and the straight probe the latter, the others are spared.
    """

    fod: Fod
    sampling: Proposals

    def weigh(self, point: Vector, direction: Vector, bend: Vector) -> tuple[Array, Array, tuple]:
        """The weight of turns as probes and as trials, and any amplitudes to keep.

        `bend` is across, and as long as the angle.
        """
        raise NotImplementedError

    def path(self, point: Vector, direction: Vector, bend: Vector) -> tuple[Vector, Vector]:
        """The points and tangents (samples, ...) of a step."""
        raise NotImplementedError

    def ceiling(self, point: Vector) -> Array:
        """What no turn's weight exceeds; infinite unless all turns are sure to have data."""
        return jnp.full_like(point.x, jnp.inf)

    def memory(self, zeros: Array) -> Search:
        return Search(zeros.astype(jnp.int32), zeros, zeros > 0, ())

    def strength(self, point: Vector, direction: Vector, random: Random) -> Array:
        return self.fod.amplitude(point, direction)

    def advance(self, point: Vector, direction: Vector, memory: Any, random: Random) -> Step:
        (call, bound, begun, _), sampling = memory, self.sampling
        ceiling = stored(self.ceiling(point))
        quick = (ceiling < jnp.inf) & ~begun
        slots = jnp.arange(SLOTS)[:, None]  # the lanes come last, and fill the vector registers
        number = call * SLOTS + slots
        is_probe = number < stored(jnp.where(quick, 1, sampling.probed))
        # Turns are even on a flat disc; the factor sin(angle) / angle makes them so on the sphere.
        angle = sampling.cone * jnp.sqrt(random.uniform(slots))
        drawn = [part * angle for part in random.circle(SLOTS + slots)]
        place = jnp.minimum(number, MOST_PROBES - 1)
        probes = stored([take(table, place) for table in sampling.probes])
        a, b = stored(choose(is_probe, probes, drawn))
        first, second = stored(direction.across())
        bend = stored(first * a + second * b)
        probed, weight, amplitudes = stored(self.weigh(point[None], direction[None], bend))
        is_trial = ~is_probe & (number - sampling.probed < sampling.trials)
        weight = jnp.where(is_trial & (weight > 0), weight, 0)
        chance = weight * sine_ratios(a * a + b * b)[0] / random.uniform(2 * SLOTS + slots)
        probed, weight, chance = stored((jnp.where(is_probe, probed, 0), weight, chance))
        # A probe without data makes the bound NaN. A trial that is above the bound raises it.
        least = stored(jnp.maximum(bound, _largest(probed) * sampling.margin))
        bound = jnp.where(quick & (least > 0), ceiling, jnp.minimum(least, ceiling))
        bound = stored(jnp.where(bound > 0, jnp.maximum(bound, _largest(weight)), bound))
        winner = jnp.full_like(call, SLOTS)
        for slot in reversed(range(SLOTS)):
            winner = jnp.where(chance[slot] > bound, slot, winner)
        winner = stored(winner)
        chosen = jnp.minimum(winner, SLOTS - 1) * len(call) + jnp.arange(len(call))
        found = jax.tree.map(lambda values: take(values.ravel(), chosen), (bend, amplitudes))
        bend, amplitudes = stored(found)
        points, tangents = stored(self.path(point, direction, bend))
        tried = (call + 1) * SLOTS - sampling.probed
        outcome = jnp.where(tried < sampling.trials, PENDING, WEAK)
        outcome = jnp.where(winner < SLOTS, MOVED, outcome)
        outcome = jnp.where(bound == 0, jnp.where(quick | (tried < 0), PENDING, WEAK), outcome)
        outcome = jnp.where(jnp.isnan(bound), OUTSIDE, outcome)
        # After a quick call that failed, the probes are weighed after all, or else passed over.
        call = jnp.where(quick, (sampling.probed + SLOTS - 1) // SLOTS, call + 1)
        probe = quick & ~(least * LOOSE > ceiling)
        call, bound = jnp.where(probe, 0, call), jnp.where(probe, 0, bound)
        search = Search(call, bound, jnp.ones_like(begun), amplitudes)
        return Step(points, tangents[-1].unit(), outcome, search)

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


def _largest(values: Array) -> Array:
    """Of each lane's slots; NaN if any is."""
    return functools.reduce(jnp.maximum, (values[slot] for slot in range(SLOTS)))
